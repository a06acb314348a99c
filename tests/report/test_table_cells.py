"""Every cell of every table, found again in the summary from the labels of its row and column."""

import re
from html import unescape
from itertools import product

import numpy as np
import pandas as pd
import pytest

from bagsim.report.study import Study
from bagsim.report.study.folder import write_page

KEYS = {"T": "length", "a": "autocorrelation", "α": "alpha", "B": "replicas"}


def report_of(store, summary, folder):
    """The page's tables by their headings. Figures take seconds, and have tests of their own."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bagsim.report.study.figures.report_pictures", lambda study: [])
        html = write_page(Study(summary, store.experiment, store), folder).read_text("utf-8")
    tables = {}
    for section in html.split("<h2")[1:]:
        heading = re.match(r"[^>]*>([^<]*)", section)[1]
        rows = [re.findall(r"<t[dh]\b[^>]*>(.*?)</t", row) for row in section.split("<tr")[1:]]
        rows = [[unescape(cell) for cell in row] for row in rows]
        if rows:
            tables[heading] = [dict(zip(rows[0], row, strict=True)) for row in rows[1:]]
    return tables, folder


@pytest.fixture(scope="module")
def reports(benchmark, calibration, tmp_path_factory):
    return {
        kind: (pair[1], *report_of(*pair, tmp_path_factory.mktemp(kind)))
        for kind, pair in (("benchmark", benchmark), ("calibration", calibration))
    }


def place_of(row):
    """Take a row's labels out of it."""
    where = {KEYS[key]: row.pop(key) for key in KEYS if key in row}
    where = {key: 0 if text == "base" else float(text) for key, text in where.items()}
    where |= {key: row.pop(key) for key in ("aggregation", "links", "presence") if key in row}
    return where


def cell(summary, name, where, form, scale=1):
    value, error = (
        scale * summary[key].sel({dim: where[dim] for dim in summary[key].dims}).item()
        for key in (name, f"{name}_se")
    )
    return f"{value:{form}} ± {error:{form.lstrip('+')}}"


def assert_each_once(rows, *counts):
    labels = [tuple(place_of(dict(row)).values()) for row in rows]
    assert len(set(labels)) == len(labels) == np.prod(counts)


@pytest.mark.parametrize(
    ("heading", "score", "title"),
    [
        ("Result", "pr_auc", "PR-AUC"),
        ("Precision at equal recall", "matched_precision", "precision"),
    ],
)
def test_a_benchmarks_areas(reports, heading, score, title):
    summary, tables, _ = reports["benchmark"]
    assert_each_once(tables[heading], 2, 1 + 2 * 2)
    for row in map(dict, tables[heading]):
        where, expected = place_of(row) | {"links": "all"}, {"models": "2"}
        where["aggregation"] = where["aggregation"] or "adjacency"
        for kind, name in (("adjacency", score), ("orientation", f"orientation_{score}")):
            gain = cell(summary, f"{name}_gain", where, "+.3f")
            expected[f"{kind} {title}"] = cell(summary, name, where, ".3f")
            expected[f"{kind} gain"] = gain if where["replicas"] else ""
            if title == "precision":
                ends = (summary[name.replace("precision", f"recall_{e}")] for e in ("low", "high"))
                low, high = (end.sel({dim: where[dim] for dim in end.dims}).item() for end in ends)
                expected[f"{kind} recalls"] = f"{low:.2f} to {high:.2f}"
        assert row == expected


def test_a_calibrations_errors(reports):
    summary, tables, _ = reports["calibration"]
    assert_each_once(tables["Result"], 2, 2, 2, 2, 2)
    for row in map(dict, tables["Result"]):
        where = place_of(row) | {"links": "all"}
        assert row == {
            "models": "2",
            "MAE %": cell(summary, "mae_overall", where, ".1f", 100),
            "bias %": cell(summary, "bias_overall", where, "+.1f", 100),
            "crossing %": cell(summary, "crossing_overall", where, ".1f", 100),
        }


def test_table_1(reports):
    summary, tables, _ = reports["calibration"]
    rows = tables["Mean absolute error by link class, in %"]
    assert_each_once(rows, 2, 2, 2, 3, 2)
    classes = {"all": "all", "contemporaneous": "contemporaneous", "lagged": "any_lag"}
    for row in map(dict, rows):
        where = place_of(row) | {"replicas": 5}
        where["links"] = classes[where["links"]]
        assert row == {
            f"α = {alpha}": cell(summary, "mae", where | {"alpha": alpha}, ".1f", 100)
            for alpha in (0.01, 0.001)
        }


@pytest.mark.parametrize(("kind", "rows"), [("benchmark", 2 * 3), ("calibration", 2 * 2 * 2)])
def test_the_share_as_a_probability(reports, kind, rows):
    summary, tables, _ = reports[kind]
    table = tables["The share of replicas as a probability that a link is true"]
    names = {
        "Brier score": "brier",
        "ECE": "ece",
        "ranking PR-AUC": "ranking_pr_auc",
        "held-out ECE": "held_out_ece",
        "recalibrated ECE": "recalibrated_ece",
    }
    assert_each_once(table, rows)
    for row in map(dict, table):
        where = place_of(row) | {"links": "all", "alpha": 0.01}
        assert row == {title: cell(summary, name, where, ".4f") for title, name in names.items()}


def test_no_table_is_left_out_above(reports):
    assert [len(tables) for _, tables, _ in reports.values()] == [3, 3]


@pytest.mark.parametrize("kind", ["benchmark", "calibration"])
def test_the_csv_files_hold_every_variable_under_its_own_labels(reports, kind):
    summary, _, folder = reports[kind]
    summary = summary.assign(fewest_models=summary.models.min("alpha"))
    seen = set()
    for path in set(folder.glob("*.csv")) - {folder / "table_1.csv"}:
        table = pd.read_csv(path)
        dims = [column for column in table if column in summary.dims]
        at = {dim: summary.indexes[dim].get_indexer(table[dim]) for dim in dims}
        sizes = [table[dim].nunique() for dim in dims]
        assert min(map(min, at.values())) >= 0
        assert len(table.drop_duplicates(dims)) == len(table) == np.prod(sizes)
        whole = {"alpha": 1, "replicas": 1} if path.stem == "ranking" else {}
        assert sizes == [whole.get(dim, summary.sizes[dim]) for dim in dims]
        for name in set(table) - set(summary.coords):
            expected = summary[name].values[tuple(at[dim] for dim in summary[name].dims)]
            np.testing.assert_allclose(table[name], expected, rtol=1e-5, err_msg=name)
            seen.add(name)
    assert seen >= {name for name in summary if not name.endswith(("_resampled", "fewest_models"))}


def test_lacking_models_are_counted_for_each_setting_and_size(benchmark, tmp_path):
    store, summary = benchmark[0], benchmark[1].copy(deep=True)
    for (length, size), (models, failed) in {(50, 5): (0, 1), (60, 0): (1, 1)}.items():
        where = {"length": length, "replicas": size, "alpha": [0.1, 0.4]}
        summary.models.loc[where], summary.failed.loc[where] = models, failed
    tables, _ = report_of(store, summary, tmp_path)
    assert [list(row.values()) for row in tables["Where models are lacking"]] == [
        ["50", "5", "0.1, 0.4", "0", "1", "1"],
        ["60", "base", "0.1, 0.4", "1", "1", "0"],
    ]
    counts = {(row["T"], row["B"]): (row["models"], row["failed"]) for row in tables["Result"]}
    lacking = {("50", "5"): ("0 to 2", "0 to 1"), ("60", "base"): ("1 to 2", "0 to 1")}
    assert counts == dict.fromkeys(product(("50", "60"), ("base", "2", "5")), ("2", "0")) | lacking
