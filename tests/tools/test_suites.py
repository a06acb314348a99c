import shutil

import numpy as np
import pandas as pd
import pytest
from scipy.sparse.csgraph import connected_components

from bagsim.errors import InputError
from bagsim.study.loading import load_experiment, read_toml
from tools import baselines
from tools.results.runs import PUBLISHED
from tools.suites import write_index


def test_the_published_suites_keep_their_series_and_the_direction_of_their_links(
    real_data, tmp_path
):
    index = write_index(real_data, tmp_path / "out")
    tables = {"data": {"index": str(index)}, "discovery": {"tau_max": 1, "alpha": 0.01}}
    feedback, lorenz = load_experiment(tables).settings
    assert (feedback.source.models, lorenz.source.models) == (36, 5)

    def links(setting, model):
        return {(i + 1, j + 1) for i, j, _ in np.argwhere(setting.source.truth(model, 1)["graph"])}

    # Network 3 has two loops. In Lorenz 96, x[i] changes with x[i - 2] to x[i + 1].
    assert links(feedback, 8) == {(1, 2), (1, 5), (2, 1), (2, 3), (3, 4), (4, 3), (4, 5)}
    assert links(lorenz, 0) == {((j + d) % 10 + 1, j + 1) for j in range(10) for d in range(-2, 2)}
    with np.load(real_data / "lorenz96" / "F_10_T_500_dataset_1.npz") as published:
        np.testing.assert_allclose(lorenz.sample(0).windows.series, published["X_np"].T)


def test_a_folder_without_a_suite_is_named(tmp_path):
    with pytest.raises(InputError, match="holds no suite"):
        write_index(tmp_path, tmp_path / "out")


@pytest.mark.parametrize("file", sorted(PUBLISHED.glob("*.toml")), ids=lambda file: file.stem)
def test_an_experiment_without_its_index_says_how_to_make_it(file, tmp_path):
    folder = shutil.copytree(PUBLISHED, tmp_path / "experiments" / "published")
    with pytest.raises(InputError, match=r"no index at .*tools\.suites DATA runs/suites"):
        load_experiment(folder / file.name)
    index = (folder / read_toml(file)["data"]["index"]).resolve()
    assert index.relative_to(tmp_path / "runs/suites").name in ("index.csv", "with-flood.csv")


def test_the_floods_parts_are_connected_and_keep_their_gauges(real_data, tmp_path):
    index = pd.read_csv(write_index(real_data, tmp_path, with_flood=True))
    assert index["group"].value_counts()[["flood", "five-gauges"]].tolist() == [1, 30]
    whole = pd.read_csv(real_data / "flood/rivers_ts_flood.csv", index_col=0)
    links = set(pd.read_csv(real_data / "flood/graph.csv", dtype=str).itertuples(index=False))
    for part in index.query("group == 'five-gauges'").itertuples():
        series = pd.read_csv(tmp_path / part.series, index_col=0)
        np.testing.assert_allclose(series, whole[series.columns])
        own = set(pd.read_csv(tmp_path / part.truth, dtype=str).itertuples(index=False))
        assert own == {link for link in links if set(link) <= set(series)}
        linked = [[(a, b) in own for b in series] for a in series]
        assert (len(linked), connected_components(np.array(linked))[0]) == (5, 1)


def test_the_baselines_find_a_link_and_its_size():
    series = np.random.default_rng(0).normal(size=(20_000, 3))
    series[2:, 2] -= 0.75 * series[:-2, 0]
    expected = np.zeros((3, 3))
    expected[0, 2] = 0.6  # 0.75 over the effect's standard deviation
    for baseline in (baselines.lagged_correlation, baselines.var_coefficients):
        np.testing.assert_allclose(baseline(series, 2), expected, atol=0.03)
    in_units = baselines.signed_var_in_units(series * [1, 1, -10], 2)
    assert in_units[0, 2] == pytest.approx(7.5, abs=0.3)
