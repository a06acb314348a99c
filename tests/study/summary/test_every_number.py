"""Every entry of every variable of a summary, worked out again from docs/results.md.

Nothing below calls bagsim's metrics, rules or pooling. A variable that a summary gains must get
its own working here, since an entry that nothing has checked fails the test.

A *resampled* value is an array: the estimate, and then its value in each resample of the models.
"""

from collections import Counter, defaultdict
from itertools import pairwise, product
from math import isnan, nan

import numpy as np
import pytest

from bagsim.study.experiment import Experiment
from bagsim.study.store.block import Block
from bagsim.study.summary import summarise

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # 0/0 is NaN

EDGES = ["", "-->", "<--", "o-o", "x-x"]
MODELS, RULES = 12, ["majority", "adjacency"]
WEIGHTS = np.array(
    [[1, *np.random.default_rng([20240401, m]).poisson(size=200)] for m in range(MODELS)], float
)
TENTHS = [round(0.05 + tenth / 10, 2) for tenth in range(10)]
CLASSES = {
    "all": lambda i, j, lag: lag > 0 or i < j,
    "lagged": lambda i, j, lag: lag > 0 and i != j,
    "auto": lambda i, j, lag: lag > 0 and i == j,
    "contemporaneous": lambda i, j, lag: lag == 0 and i < j,
    "any_lag": lambda i, j, lag: lag > 0,
}
CROSS = {"cross": lambda i, j, lag: i != j and (lag > 0 or i < j)}
# The truth has three lags, and the graphs two.
LINKS = {
    name: [at for at in np.ndindex(3, 3, 3) if has(*at)] for name, has in (CLASSES | CROSS).items()
}
FINDABLE = {name: [at for at in links if at[2] < 2] for name, links in LINKS.items()}


class Sheet:
    """The expected summary, filled in place by place."""

    def __init__(self, summary):
        self.summary = summary
        self.labels = {dim: summary[dim].values.tolist() for dim in summary.dims}
        self.dims = {name: variable.dims for name, variable in summary.data_vars.items()}
        self.expected = {name: np.full(summary[name].shape, np.inf) for name in self.dims}

    def put(self, name, where, value):
        """Dims that `where` leaves open are those of the value."""
        place = tuple(
            self.labels[dim].index(where[dim]) if dim in where else slice(None)
            for dim in self.dims[name]
        )
        self.expected[name][place] = value

    def score(self, name, where, resampled):
        value, others = resampled[..., 0], resampled[..., 1:]
        self.put(name, where, value)
        error = np.where(np.isnan(value), nan, np.nanstd(others, axis=-1, ddof=1))
        self.put(f"{name}_se", where, error)
        if f"{name}_resampled" in self.dims:
            self.put(f"{name}_resampled", where, others)

    def check(self):
        unchecked = [name for name, values in self.expected.items() if np.isinf(values).any()]
        assert not unchecked, "work these out here"
        for name, values in self.expected.items():
            np.testing.assert_allclose(self.summary[name], values, atol=1e-7, err_msg=name)
            assert np.nan_to_num(values).any(), f"the test's data leave {name} blank"


def total(by_model):
    """The resampled sum of (model, value) pairs."""
    sums = np.zeros(MODELS)
    for model, value in by_model:
        sums[model] += value
    return sums @ WEIGHTS


def each_resample(function, *curves):
    """Apply a function of plain lists to arrays with dims (point, resample)."""
    return np.array([function(*one) for one in zip(*(c.T.tolist() for c in curves), strict=True)])


def graphs(rng, shape, chances):
    """Edge codes with those chances. A lagged link is an arrow, and a lag-0 pair stands twice."""
    codes = rng.multinomial(1, np.broadcast_to(chances, (*shape, 5))).argmax(axis=-1)
    codes[..., 1:] = codes[..., 1:] > 0
    upper = np.triu(codes[..., 0], 1)
    codes[..., 0] = upper + np.array([0, 2, 1, 3, 4])[np.swapaxes(upper, -1, -2)]
    return codes.astype(np.uint8)


def random_block(seed, fresh, bagged, sizes, alphas):
    """Graphs that lean to the truth and find more as α rises, with failures and gaps."""
    rng = np.random.default_rng(seed)
    truth = graphs(rng, (MODELS, 3, 3, 3), [0.5, 0.25, 0.25, 0, 0])
    chances = rng.dirichlet([1, 0.4, 0.4, 0.3, 0.3], (MODELS, 1, 1, 1, 3, 3, 2))
    chances = (chances + 0.5 * np.eye(5)[truth[:, None, None, None, ..., :2]]).repeat(alphas, 3)
    chances[..., 0] *= np.geomspace(8, 0.03, alphas)[:, None, None, None]
    runs = (MODELS, fresh, 1 + sizes[-1], alphas, 3, 3, 2)
    runs = graphs(rng, runs, chances / chances.sum(axis=-1, keepdims=True))
    base = runs[:, :, 0]
    votes = np.eye(5, dtype=np.int32)[runs[:, :bagged, 1:]].cumsum(axis=2)
    votes = votes[:, :, np.array(sizes) - 1]
    base_failed, failed = np.zeros(base.shape[:3], bool), np.zeros(votes.shape[:4], bool)
    base_failed[:2, -1, -1] = failed[1:4, -1, 1:, -1] = failed[4, 0, :, 0] = True
    base_done, done = ~base_failed, ~failed
    base_done[5, -1, 0] = done[6, -1, 1:] = False  # not run yet
    base[~base_done] = votes[~done] = 0
    return Block(
        models=range(MODELS),
        truth=truth,
        base=base,
        base_done=base_done,
        base_failed=base_failed,
        base_seconds=rng.random(base_done.shape) * base_done,
        base_degenerate=rng.integers(0, 2, base_done.shape) * base_done,
        votes=votes,
        done=done,
        failed=failed,
        seconds=rng.random(done.shape) * done,
        degenerate=rng.integers(0, 3, done.shape) * done,
    )


def vote(counts, rule):
    """The edge that wins, and the count that it won with."""
    counts = dict(zip(EDGES, counts.tolist(), strict=True))
    if rule == "adjacency" and 2 * counts[""] <= sum(counts.values()):
        del counts[""]
    most = max(counts.values())
    tied = [edge for edge in counts if counts[edge] == most]
    preferred = [edge for edge in ("", "x-x", "o-o") if edge in tied]
    return (preferred or (tied if len(tied) == 1 else ["x-x"]))[0], most


# ---- areas, of lists of recalls and precisions ----


def points(recalls, precisions):
    known = [(x, y) for x, y in zip(recalls, precisions, strict=True) if not isnan(x + y)]
    return sorted(known, key=lambda point: point[0])


def envelope_area(recalls, precisions):
    if all(map(isnan, recalls)):
        return nan
    curve = [(0, 0), *points(recalls, precisions)]
    return sum(
        (curve[at][0] - curve[at - 1][0]) * max(y for x, y in curve if x >= curve[at][0])
        for at in range(1, len(curve))
    )


def trapezoids(recalls, precisions, limits):
    (low, high), curve, area = limits, points(recalls, precisions), 0
    if not (curve and low < high):
        return nan
    for (x0, y0), (x1, y1) in pairwise(curve):
        left, right = max(x0, low), min(x1, high)
        if left < right:
            heights = [y0 + (y1 - y0) * (x - x0) / (x1 - x0) for x in (left, right)]
            area += (right - left) * sum(heights) / 2
    return area


def shared_recalls(curves):
    """The least and the greatest recall that every curve with a point spans, resampled."""
    recalls = np.array([np.where(np.isnan(y), nan, x) for x, y in curves])
    lows, highs = np.nanmin(recalls, axis=1), np.nanmax(recalls, axis=1)
    return np.array([np.nanmax(lows, axis=0), np.nanmin(highs, axis=0)])


# ---- the share of replicas against the truth ----


def isotonic(counts, trues):
    """(true, count) of the pool that each level ends in, by pooling adjacent violators."""
    pools = []
    for count, true in zip(counts, trues, strict=True):
        if not count and pools:
            pools[-1][2] += 1
        elif count:
            pools.append([true, count, 1])
        while len(pools) > 1 and pools[-2][0] * pools[-1][1] > pools[-1][0] * pools[-2][1]:
            pools[-2:] = [[a + b for a, b in zip(*pools[-2:], strict=True)]]
    fitted = [pool[:2] for pool in pools for _ in range(pool[2])] or [[nan, nan]]
    return fitted[:1] * (len(counts) - len(fitted)) + fitted


def errors(probability, tenth, count, true):
    """The Brier score and the expected calibration error. All have dims (found, resample)."""
    brier = (true * (1 - probability) ** 2 + (count - true) * probability**2).sum(axis=0)
    gaps = [((count * probability - true) * (tenth == at)).sum(axis=0) for at in range(10)]
    return {"brier": brier / count.sum(axis=0), "ece": np.abs(gaps).sum(axis=0) / count.sum(axis=0)}


def tallied(links, size):
    """How many links each number of replicas found, and how many of them are true."""
    count, true = np.zeros((2, size + 1, MODELS))
    for model, found, is_true in links:
        count[found, model] += 1
        true[found, model] += is_true
    return count @ WEIGHTS, true @ WEIGHTS


def share_errors(links, size):
    found = np.arange(size + 1)[:, None]
    return errors(found / size, np.minimum(10 * found // size, 9), *tallied(links, size))


def fill_shares(sheet, where, links, size, all_true):
    """`links` holds (model, replicas that found it, whether it is true)."""
    found, (count, true) = np.arange(size + 1), tallied(links, size)
    in_tenth = np.minimum(10 * found // size, 9) == np.arange(10)[:, None]
    sheet.put("share_count", where, (in_tenth @ count)[:, 0])
    sheet.score("true_fraction", where, in_tenth @ true / (in_tenth @ count))
    sheet.score("mean_share", where, (in_tenth * found / size) @ count / (in_tenth @ count))

    percent, thresholds = 100 * found // size, np.arange(101)[:, None]
    kept = percent >= thresholds
    recall, precision = kept @ true / all_true, kept @ true / (kept @ count)
    sheet.score("ranking_recall", where, recall)
    sheet.score("ranking_precision", where, precision)
    area = each_resample(envelope_area, recall[percent], precision[percent])
    sheet.score("ranking_pr_auc", where, area)

    even, odd = ([link for link in links if link[0] % 2 == half] for half in (0, 1))
    pooled_true, pooled_count = each_resample(isotonic, *tallied(even, size)).T
    fit, tenth = pooled_true / pooled_count, np.minimum(10 * pooled_true // pooled_count, 9)
    sheet.score("recalibrated_share", where, fit[(percent <= thresholds).sum(axis=1) - 1])
    before, after = share_errors(odd, size), errors(fit, tenth, *tallied(odd, size))
    for name, value in share_errors(links, size).items():
        sheet.score(name, where, value)
        sheet.score(f"held_out_{name}", where, before[name])
        sheet.score(f"recalibrated_{name}", where, after[name])
        sheet.score(f"recalibration_{name}_change", where, after[name] - before[name])


# ---- a benchmark ----

ALPHAS, SIZES, LENGTHS = [0.001, 0.01, 0.1, 0.5], [0, 3, 10], [100, 200]


class Cell:
    """One method at one α, in one setting. The base method counts as a single replica."""

    def __init__(self, block, a, size):
        self.truth, self.size, b = block.truth, size or 1, SIZES.index(size) - 1

        def part(name):
            return (
                getattr(block, name)[:, 0, b, a]
                if size
                else getattr(block, f"base_{name}")[:, 0, a]
            )

        self.votes = block.votes[:, 0, b, a] if size else np.eye(5, dtype=int)[block.base[:, 0, a]]
        self.done = set(np.flatnonzero(part("done")).tolist())
        self.seconds, self.failed, self.degenerate = map(part, ("seconds", "failed", "degenerate"))
        self.edges = {
            rule: {
                (m, *at): vote(self.votes[m, *at], rule)[0]
                for m in self.done
                for at in FINDABLE["all"]
            }
            for rule in RULES
        }

    def shares(self, models, links):
        return [
            (m, self.size - self.votes[m, *at, 0], self.truth[m, *at] > 0)
            for m, at in product(models, FINDABLE[links])
        ]

    def scores(self, models, rule, links):
        n = defaultdict(lambda: np.zeros(MODELS))
        for m, at in product(models, LINKS[links]):
            true, found = EDGES[self.truth[m, *at]], self.edges[rule].get((m, *at), "")
            if true or at[2] < 2:
                n[bool(true), bool(found)][m] += 1
        for m, at, end in product(models, LINKS["contemporaneous"], (0, 2)):
            true, found = (
                EDGES[self.truth[m, *at]][end : end + 1],
                self.edges[rule][m, *at][end : end + 1],
            )
            n["true"][m] += bool(true)
            n["found"][m] += bool(found)
            n["right"][m] += bool(found) and found == true
            n["x"][m] += found == "x"
        tn, fp, fn, tp = (n[key] @ WEIGHTS for key in product((False, True), repeat=2))
        true, found, right, x = (n[key] @ WEIGHTS for key in ("true", "found", "right", "x"))
        return share_errors(self.shares(models, links), self.size) | {
            "precision": tp / (tp + fp),
            "recall": tp / (tp + fn),
            "f1": 2 * tp / (2 * tp + fp + fn),
            "fpr": fp / (fp + tn),
            "orientation_precision": right / found,
            "orientation_recall": right / true,
            "conflicts": x / found,
            "runtime": total((m, self.seconds[m]) for m in models) / total((m, 1) for m in models),
        }


def fill_benchmark(sheet, length, block, links):
    """Fill in one setting's scores, and return them by (B, rule, side) as lists along α."""
    curves = defaultdict(list)
    for a, size in product(range(len(ALPHAS)), SIZES):
        cell, base = Cell(block, a, size), Cell(block, a, 0)
        both = cell.done & base.done
        where = {"length": length, "alpha": ALPHAS[a], "replicas": size, "links": links}
        sheet.put("models", where, len(cell.done))
        sheet.put("paired_models", where, len(both))
        sheet.put("failed", where, cell.failed.sum())
        sheet.put("degenerate", where, cell.degenerate.sum())
        all_true = total((m, block.truth[m, *at] > 0) for m in cell.done for at in LINKS[links])
        if links != "cross":
            fill_shares(sheet, where, cell.shares(cell.done, links), cell.size, all_true)
        for rule in RULES:
            sides = {"own": (cell, cell.done), "paired": (cell, both), "base": (base, both)}
            scores = {
                side: one.scores(models, rule, links) for side, (one, models) in sides.items()
            }
            if links == "cross":
                names = ("precision", "recall", "f1", "fpr")
                scores = {side: {f"cross_{n}": scores[side][n] for n in names} for side in sides}
            for name, value in scores["own"].items():
                gain = scores["paired"][name] - scores["base"][name]
                sheet.score(name, where | {"aggregation": rule}, value)
                sheet.score(f"{name}_gain", where | {"aggregation": rule}, gain)
            for side in sides:
                curves[length, size, rule, side].append(scores[side])
    return curves


def fill_areas(sheet, scores, links, kind):
    whole = {
        key: [np.array([cell[kind + name] for cell in cells]) for name in ("recall", "precision")]
        for key, cells in scores.items()
    }
    last = ALPHAS.index(0.1) + 1 if kind == "orientation_" else None
    cut = {key: [axis[:last] for axis in curve] for key, curve in whole.items()}

    def areas(length, size, rule, side):
        """A gain's two curves are cut alike, and to no more than both span."""
        pair = [cut[length, size, rule, one] for one in ("paired", "base") if side != "own"]
        panel = [curve for key, curve in cut.items() if key[-1] == "own"]
        setting = [curve for key, curve in cut.items() if (key[0], key[-1]) == (length, "own")]
        curve, limits = cut[length, size, rule, side], shared_recalls(setting + pair)
        for name, end in product(("matched", "common"), (0, 1)) if side == "own" else ():
            where, recall = {"length": length, "links": links}, limits[end, 0]
            sheet.put(
                f"{kind}{name}_recall_{('low', 'high')[end]}",
                where,
                recall if limits[0, 0] < limits[1, 0] else nan,
            )
        mean = each_resample(trapezoids, *curve, limits) / (limits[1] - limits[0])
        paper = "cross_paper_pr_auc" if kind == "cross_" else f"paper_{kind}pr_auc"
        return {
            f"{kind}pr_auc": each_resample(envelope_area, *whole[length, size, rule, side]),
            paper: each_resample(trapezoids, *curve, shared_recalls(panel + pair)),
            f"{kind}matched_precision": mean,
            f"{kind}common_precision": mean,  # no other setting has the same data
        }

    found = {key: areas(*key) for key in scores}
    for length, size, rule in product(LENGTHS, SIZES, RULES):
        where = {"length": length, "replicas": size, "aggregation": rule, "links": links}
        own, paired, base = (found[length, size, rule, side] for side in ("own", "paired", "base"))
        for name, value in own.items():
            sheet.score(name, where, value)
            sheet.score(f"{name}_gain", where, paired[name] - base[name])
            usual = found[length, size, "majority", "own"][name]
            sheet.score(f"{name}_vs_majority", where, value - usual)


def test_every_number_of_a_benchmark():
    tables = {
        "models": MODELS,
        "model": {"variables": 3, "max_lag": 2, "length": LENGTHS},
        "discovery": {"tau_max": 1, "alpha": ALPHAS},
        "bagging": {"replicas": SIZES, "aggregation": RULES},
    }
    blocks = [random_block(seed, 1, 1, SIZES[1:], len(ALPHAS)) for seed in (0, 1)]
    sheet = Sheet(summarise(Experiment.of(tables), lambda setting: [blocks[setting.index]]))
    assert sheet.labels["share"] == pytest.approx(TENTHS)
    assert sheet.labels["threshold"] == pytest.approx(np.arange(101) / 100)
    for links in ("all", "lagged", "auto", "contemporaneous", "cross"):
        scores = {}
        for length, block in zip(LENGTHS, blocks, strict=True):
            scores |= fill_benchmark(sheet, length, block, links)
        fill_areas(sheet, scores, links, "cross_" if links == "cross" else "")
        if links == "all":
            fill_areas(sheet, scores, None, "orientation_")
    sheet.check()


def test_methods_on_the_same_data_are_compared_over_one_range_of_recall():
    tables = {
        "models": MODELS,
        "model": {"variables": 3, "max_lag": 2, "length": LENGTHS},
        "discovery": {"tau_max": 1, "alpha": ALPHAS, "method": ["pc", "pcmciplus"]},
        "bagging": {"replicas": SIZES},
    }
    blocks = [random_block(seed, 1, 1, SIZES[1:], len(ALPHAS)) for seed in range(4)]
    summary = summarise(Experiment.of(tables), lambda setting: [blocks[setting.index]]).squeeze()
    for length in LENGTHS:
        both = summary.sel(length=length)
        limits = (
            both.cross_recall.min("alpha").max().item(),
            both.cross_recall.max("alpha").min().item(),
        )
        assert (both.cross_common_recall_low == limits[0]).all()
        assert (both.cross_common_recall_high == limits[1]).all()
        assert not both.cross_common_precision.equals(both.cross_matched_precision)
        for method, size in product(range(2), SIZES):
            one = both.isel({"method": method}).sel(replicas=size)
            area = trapezoids(one.cross_recall.values, one.cross_precision.values, limits)
            assert one.cross_common_precision == pytest.approx(area / (limits[1] - limits[0]))


def test_shares_at_many_alphas_where_some_replica_finds_every_link():
    alphas = np.geomspace(1e-4, 0.9, 8).tolist()
    tables = {
        "models": MODELS,
        "model": {"variables": 3, "max_lag": 2},
        "discovery": {"tau_max": 1, "alpha": alphas},
        "bagging": {"replicas": SIZES},
    }
    block = random_block(3, 1, 1, SIZES[1:], len(alphas))
    block.votes[..., :2] += (block.votes[..., :1] == 10) * np.array([-1, 1], np.int32)
    summary = summarise(Experiment.of(tables), lambda setting: [block])
    sheet = Sheet(summary.sel(replicas=10, links="all"))
    for a, alpha in enumerate(alphas):
        cell = Cell(block, a, 10)
        all_true = total((m, block.truth[m, *at] > 0) for m in cell.done for at in LINKS["all"])
        fill_shares(sheet, {"alpha": alpha}, cell.shares(cell.done, "all"), 10, all_true)
    sheet.expected = {name: v for name, v in sheet.expected.items() if not np.isinf(v).all()}
    sheet.check()


# ---- a calibration ----

FRESH, BAGGED = 10, 3


def link_values(fresh, votes, rule):
    """What one link of one model adds to each mean."""
    counts, size = Counter(fresh.tolist()), votes[0].sum()
    most = max(counts.values())
    reference, tied = most / FRESH, [edge for edge in counts if counts[edge] == most]
    winning = [vote(sample, rule)[1] / size for sample in votes]
    same_edge = [sample[tied].mean() / size for sample in votes]
    values = {"reference": reference, "confidence": np.mean(winning), "spread": np.std(winning)}
    for prefix, shares in (("", winning), ("same_edge_", same_edge)):
        bias = np.mean(shares) - reference
        reach = reference * (1 - reference) / FRESH + np.var(shares)
        values[f"{prefix}bias"], values[f"{prefix}mae"] = bias, abs(bias)
        values[f"{prefix}crossing"] = bias**2 / 2 <= reach + 1e-15
    values["winner_effect"] = values["bias"] - values["same_edge_bias"]
    return values, most, 0 not in tied


def groups_of(most, existing, true):
    """The suffix of each grouping that holds the link, and its place there."""
    presence = ("absent", "existing")
    yield "", ("presence", presence[existing])
    yield "_by_truth", ("presence", presence[true])
    yield "_overall", None
    yield "_profile", ("reference_bin", TENTHS[min(10 * most // FRESH, 9)])
    if 40 <= 100 * most / FRESH <= 60:
        yield "_40_60", None


def fill_means(sheet, where, block, models, a, b):
    members = defaultdict(list)
    for m, at in product(models, FINDABLE["all"]):
        fresh, votes = block.base[m, :, a, *at], block.votes[m, :, b, a, *at]
        values, most, existing = link_values(fresh, votes, where["aggregation"])
        classes = [name for name, has in CLASSES.items() if has(*at)] + ["all"] * (at[2] == 0)
        for links, group in product(classes, groups_of(most, existing, bool(block.truth[m, *at]))):
            members[links, group].append((m, values))
    kinds = product(range(1, FRESH + 1), (False, True), (False, True))
    groups = {group for kind in kinds for group in groups_of(*kind)}
    for links, (suffix, place) in product(
        CLASSES, groups | {("_profile", ("reference_bin", 0.05))}
    ):
        rows, here = members[links, (suffix, place)], where | {"links": links}
        here |= dict([place] if place else [])
        sheet.put(f"link_count{suffix}", here, len(rows))
        count = total((m, 1) for m, _ in rows)
        for name in values:
            sheet.score(name + suffix, here, total((m, row[name]) for m, row in rows) / count)


def test_every_number_of_a_calibration():
    alphas, sizes = [0.01, 0.1], [4, 7]
    tables = {
        "kind": "calibration",
        "models": MODELS,
        "model": {"variables": 3, "max_lag": 2},
        "discovery": {"tau_max": 1, "alpha": alphas},
        "bagging": {"replicas": sizes, "aggregation": RULES},
        "calibration": {"reference_samples": FRESH, "bagged_samples": BAGGED},
    }
    block = random_block(2, FRESH, BAGGED, sizes, len(alphas))
    sheet = Sheet(summarise(Experiment.of(tables), lambda setting: [block]))
    for (a, alpha), (b, size) in product(enumerate(alphas), enumerate(sizes)):
        where = {"alpha": alpha, "replicas": size}
        done = np.hstack([block.base_done[:, :, a], block.done[:, :, b, a]]).all(axis=1)
        failed = np.hstack([block.base_failed[:, :, a], block.failed[:, :, b, a]]).any(axis=1)
        degenerate = block.base_degenerate[:, :, a].sum() + block.degenerate[:, :, b, a].sum()
        models = np.flatnonzero(done).tolist()
        sheet.put("models", where, len(models))
        sheet.put("failed", where, failed.sum())
        sheet.put("degenerate", where, degenerate)
        for rule in RULES:
            fill_means(sheet, where | {"aggregation": rule}, block, models, a, b)
        for links in CLASSES:
            shares = [
                (m, size - block.votes[m, sample, b, a, *at, 0], block.truth[m, *at] > 0)
                for m, sample, at in product(models, range(BAGGED), FINDABLE[links])
            ]
            true = total((m, block.truth[m, *at] > 0) for m in models for at in LINKS[links])
            fill_shares(sheet, where | {"links": links}, shares, size, BAGGED * true)
    sheet.check()
