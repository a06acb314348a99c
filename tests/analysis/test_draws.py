from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bagsim import InputError, discover
from bagsim.analysis.draws import replica_seeds
from bagsim.analysis.resampling import RESAMPLINGS
from bagsim.analysis.spec import Spec
from bagsim.data.windows import Windows

KINDS = tuple(RESAMPLINGS)


def draw(windows, replicas, seed=0, **options):
    seeds = replica_seeds(np.random.SeedSequence(seed), replicas)
    return Spec(tau_max=0, **options).draw(windows).weights(seeds)


@pytest.mark.parametrize("kind", KINDS)
@given(st.integers(10, 300), st.integers(0, 30), st.integers(0, 2**70))
def test_a_replica_depends_only_on_the_seed_and_its_index(kind, windows, first, seed):
    whole = draw(windows, range(40), seed, resampling=kind)
    assert np.array_equal(draw(windows, range(first, 40), seed, resampling=kind), whole[first:])


@given(st.integers(10, 300))
def test_only_a_subsample_is_shorter_than_the_sample(windows):
    sizes = {"bootstrap": windows, "blocks": windows, "subsample": round(0.632 * windows)}
    for kind, size in sizes.items():
        assert (draw(windows, range(40), resampling=kind).sum(axis=1) == size).all()


@pytest.mark.parametrize("kind", KINDS)
def test_no_replica_repeats_within_a_sample_or_between_samples(kind):
    weights = np.vstack([draw(190, range(1000), seed, resampling=kind) for seed in range(3)])
    assert len({row.tobytes() for row in weights}) == 3000


def test_a_replica_keeps_each_windows_past():
    windows = Windows.of(np.arange(20.0)[:, None], tau_max=2)
    values = windows.values(draw(len(windows), range(1))[0])[..., 0]
    assert windows.times.tolist() == list(range(4, 20))
    assert np.array_equal(values, values[:, :1] - np.arange(5))


class TestBootstrap:
    def test_every_window_is_as_likely_the_last_one_too(self):
        assert stats.chisquare(draw(50, range(4000)).sum(axis=0)).pvalue > 0.001

    def test_whole_replicas_follow_the_multinomial_law(self):
        seen = Counter(map(tuple, draw(4, range(20_000)).tolist()))
        expected = 20_000 * stats.multinomial(4, [0.25] * 4).pmf(list(seen))
        assert stats.chisquare(list(seen.values()), expected).pvalue > 0.001

    def test_replicas_are_uncorrelated(self):
        correlations = np.corrcoef(draw(2000, range(100)))[np.triu_indices(100, 1)]
        assert stats.kstest(correlations * np.sqrt(2000), "norm").pvalue > 0.001


class TestBlocks:
    def test_they_start_anywhere_that_they_fit_and_the_last_is_cut(self):
        seen = Counter(map(tuple, draw(5, range(6400), resampling="blocks", block_length=2)))
        law = Counter(
            tuple(np.bincount([a, a + 1, b, b + 1, c], minlength=5))
            for a, b, c in np.ndindex(4, 4, 4)
        )
        assert seen.keys() == law.keys()
        assert stats.chisquare([seen[k] for k in law], [100 * n for n in law.values()])[1] > 0.001

    @pytest.mark.parametrize(("windows", "length"), [(63, 3), (64, 4), (125, 5), (1000, 10)])
    def test_their_length_is_the_cube_root_unless_given(self, windows, length):
        given = draw(windows, range(3), resampling="blocks", block_length=length)
        assert np.array_equal(draw(windows, range(3), resampling="blocks"), given)

    def test_two_must_fit(self):
        Spec(tau_max=0, resampling="blocks", block_length=28).draw(56)
        with pytest.raises(InputError, match="Lower it to 28"):
            Spec(tau_max=0, resampling="blocks", block_length=29).draw(56)


class TestSubsamples:
    def test_every_subset_is_as_likely(self):
        seen = Counter(map(tuple, draw(6, range(4000), resampling="subsample", subsample=0.5)))
        assert len(seen) == 20
        assert all(sorted(subset) == [0, 0, 0, 1, 1, 1] for subset in seen)
        assert stats.chisquare(list(seen.values())).pvalue > 0.001

    @pytest.mark.parametrize(("share", "size"), [(0.03, 3), (0.99, 99)])
    def test_three_windows_and_all_but_one_will_do(self, share, size):
        assert draw(100, range(1), resampling="subsample", subsample=share).sum() == size

    @pytest.mark.parametrize("share", [0.01, 0.02, 0.999])
    def test_next_to_none_or_all_of_the_windows_is_refused(self, share):
        with pytest.raises(InputError, match="at least 3, and not all"):
            Spec(tau_max=0, resampling="subsample", subsample=share).draw(100)

    @pytest.mark.parametrize("size", [3, 40, 99])
    def test_a_size_above_1_is_a_number_of_windows(self, size):
        weights = draw(100, range(5), resampling="subsample", subsample=size)
        assert (weights.sum(axis=1) == size).all() and weights.max() == 1
        share = draw(100, range(5), resampling="subsample", subsample=size / 100)
        assert np.array_equal(weights, share)

    @pytest.mark.parametrize("size", [1, 2.5, 0, -4, 100, True])
    def test_a_size_that_is_neither_share_nor_number_is_refused(self, size):
        series = np.random.default_rng(0).normal(size=(100, 2))
        with pytest.raises(InputError, match="subsample"):
            discover(series, tau_max=0, resampling="subsample", subsample=size)
