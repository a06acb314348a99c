import csv
import json
import re

import numpy as np
import pytest
import xarray as xr

from bagsim.analysis.result import Result
from bagsim.errors import BagsimError, InputError
from bagsim.report.discovery import AnnotatedResult
from bagsim.report.discovery.figures import frequency_picture
from bagsim.report.discovery.folder import check_folder, write_folder
from bagsim.report.discovery.links import link_table, near_misses, readable, to_csv, to_json


def result_of(names=("a", "b", "c"), tau_max=1):
    """b --> a and c o-> b at lag 0, a --> c and a --> a at lag 1; only the base has c --> a."""
    graph = np.full((3, 3, tau_max + 1), "", "<U3")
    graph[1, 0, 0], graph[0, 1, 0], graph[2, 1, 0], graph[1, 2, 0] = "-->", "<--", "o->", "<-o"
    graph[0, 2, 1] = graph[0, 0, 1] = "-->"
    base = graph.copy()
    base[2, 0, 1] = "-->"
    linked = graph != ""
    numbers = {
        "confidence": np.where(linked, 0.8, 0.9),
        "confidence_se": np.full(graph.shape, 0.04),
        "adjacency": np.where(linked, 0.95, 0.1),
        "strength": np.where(linked, -0.3, np.nan),
        "strength_low": np.where(linked, -0.4, np.nan),
        "strength_high": np.where(linked, -0.2, np.nan),
    }
    arrays = {"graph": graph, "base_graph": base} | numbers
    return Result(tuple(names), arrays)


def rows(links):
    return links[["cause", "edge", "effect", "lag"]].to_numpy().tolist()


@pytest.fixture
def without_pictures(monkeypatch):
    monkeypatch.setattr("bagsim.report.discovery.folder.write_page", lambda *_: None)


def test_each_lag_0_pair_stands_once_with_its_arrow_pointing_right():
    assert rows(link_table(result_of())) == [
        ["a", "-->", "c", 1],
        ["b", "-->", "a", 0],
        ["c", "o->", "b", 0],
        ["a", "-->", "a", 1],
    ]


def test_near_misses_are_the_base_methods_links_and_frequent_ones():
    result = result_of()
    result["adjacency"][1, 2, 1] = 0.45
    assert rows(near_misses(result)) == [["b", "", "c", 1], ["c", "", "a", 1]]


def test_the_readable_table_rounds_and_signs_its_numbers():
    cells = readable(link_table(result_of())).iloc[0].tolist()
    assert "|".join(cells) == "a|-->|c|1|0.80 ± 0.04|0.95|-0.30|-0.40 to -0.20|-->"


def test_control_characters_in_a_name_are_spelled_out():
    assert readable(link_table(result_of(["\x1b[2Ja", "b", "c"])))["cause"][0] == r"\x1b[2Ja"


@pytest.mark.parametrize("name", ["=1+1", "+a", "-a", "@SUM(1)", "\t=1"])
def test_a_name_is_a_formula_in_no_csv_and_unchanged_in_json(name):
    result = result_of([name, "b", 'c, "d"'])
    first = next(csv.DictReader(to_csv(link_table(result)).splitlines()))
    assert (first["cause"], first["effect"]) == (f"'{name}", 'c, "d"')
    assert json.loads(to_json(AnnotatedResult(result)))["links"][0]["cause"] == name


def test_a_graph_without_links_gives_empty_tables():
    result = result_of()
    result["graph"][:] = ""
    assert json.loads(to_json(AnnotatedResult(result)))["links"] == []
    assert to_csv(link_table(result)).startswith("cause,effect,lag,edge,confidence,")


@pytest.mark.slow
def test_of_very_many_lags_the_picture_keeps_the_most_frequent():
    result = result_of(tau_max=40)
    result["adjacency"][0, 1, 37] = 0.6
    titles = [ax.get_title() for ax in frequency_picture(result).axes if ax.images]
    assert (len(titles), titles[0], titles[-1]) == (24, "lag 0", "lag 37")


def test_the_page_escapes_all_text_and_refers_to_no_other_file(tmp_path):
    tag = "<b>x</b>"
    result = result_of([tag, r"$\nonsense{$", "Температура"])
    write_folder(
        AnnotatedResult(result, ("<b>x.csv",), {"mask": tag}, tag, tag, (tag,), (tag,)), tmp_path
    )
    page = (tmp_path / "index.html").read_text(encoding="utf-8")
    assert "<b>" not in page
    assert "<td>&lt;b&gt;x&lt;/b&gt;</td>" in page
    assert re.findall(r'(?:src|href)="(.{5})', page) == ["data:"] * 3
    assert (tmp_path / "links.csv").read_bytes().startswith(b"\xef\xbb\xbf")


@pytest.mark.filterwarnings("error")
def test_the_stored_result_opens_with_xarray_alone(tmp_path, without_pictures):
    write_folder(AnnotatedResult(result_of(), settings={"seed": 3}), tmp_path / "new" / "out")
    stored = xr.open_zarr(tmp_path / "new" / "out" / "result.zarr", chunks=None)
    assert stored["graph"].sel(cause="c", effect="b", lag=0).item() == "o->"
    assert all(np.array_equal(stored[key], result_of()[key]) for key in ("graph", "confidence"))
    assert stored.attrs["settings"] == {"seed": 3}


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("output", [".", "index.html", "index.html/below"])
def test_a_path_that_holds_something_else_is_refused(tmp_path, output, overwrite):
    (tmp_path / "index.html").write_text("mine")
    with pytest.raises(InputError, match="new or an empty folder"):
        check_folder(tmp_path / output, overwrite)


def test_overwriting_replaces_the_result_and_keeps_the_users_files(tmp_path, without_pictures):
    write_folder(AnnotatedResult(result_of()), tmp_path)
    (tmp_path / "graph-alpha-1e-05.png").touch()
    (tmp_path / "graph-final.png").touch()
    with pytest.raises(InputError, match="--overwrite"):
        write_folder(AnnotatedResult(result_of("xyz")), tmp_path)
    write_folder(AnnotatedResult(result_of("xyz")), tmp_path, overwrite=True)
    assert json.loads((tmp_path / "result.json").read_text())["variables"] == ["x", "y", "z"]
    assert [path.name for path in tmp_path.glob("*.png")] == ["graph-final.png"]


def test_a_failed_write_leaves_the_earlier_result(tmp_path, without_pictures, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    write_folder(AnnotatedResult(result_of()), tmp_path)
    before = sorted(tmp_path.iterdir())
    monkeypatch.setattr("bagsim.report.discovery.folder.write_page", full_disk)
    with pytest.raises(BagsimError, match="No space left"):
        write_folder(AnnotatedResult(result_of("xyz")), tmp_path, overwrite=True)
    assert sorted(tmp_path.iterdir()) == before
    assert json.loads((tmp_path / "result.json").read_text())["variables"] == ["a", "b", "c"]
