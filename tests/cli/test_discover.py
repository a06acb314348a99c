import csv
import html
import inspect
import json
import os
import re
import shlex
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import bagsim
from bagsim.cli import main
from bagsim.cli.discover import discover as discover_command


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run the command in a fresh folder. A DataFrame among the arguments is saved as a file."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        words = list(arguments)
        for at, word in enumerate(words):
            if isinstance(word, pd.DataFrame):
                words[at] = f"data{at}.csv"
                word.to_csv(words[at], index=False)
        status = main(["discover", *map(str, words)])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=" ".join(err.split()))

    return run


@pytest.fixture
def analyse(run):
    def analyse(*arguments):
        outcome = run(*arguments, "--format", "json")
        assert outcome.status == 0, outcome.err
        document = json.loads(outcome.out)
        links = {(k["cause"], k["effect"], k["lag"]): k for k in document["links"]}
        return SimpleNamespace(document=document, links=links, err=outcome.err)

    return analyse


@pytest.fixture
def both_engines(analyse):
    """The native engine's result, once tigramite's is seen to be the same."""

    def both_engines(*arguments):
        native, reference = (
            analyse(*arguments, "--replicas", 3, "--engine", engine)
            for engine in ("native", "tigramite")
        )
        for key in ("links", "near_misses"):
            assert native.document[key] == reference.document[key]
        return native

    return both_engines


def chain(length=200, names="xyz", seed=0):
    """Autocorrelated series in which the first drives the second at lag 1."""
    values = np.random.default_rng(seed).normal(size=(length, len(names)))
    for t in range(1, length):
        values[t] += 0.6 * values[t - 1]
        values[t, 1] += 0.8 * values[t - 1, 0]
    return pd.DataFrame(values, columns=list(names))


class TestOutput:
    def test_links_go_to_standard_output_and_the_reading_to_standard_error(self, run):
        outcome = run(chain(names=["[red]", "y", "z"]), "--tau-max", 1)
        assert re.search(r"\[red\]\W+-->\W+y\W+1\W+1\.00 ± 0\.00", outcome.out)
        assert "3 variables: [red], y, z" in outcome.err
        assert "usable" not in outcome.out

    def test_csv_holds_the_numbers_of_the_python_function(self, run):
        rows = csv.DictReader(run(chain(), "--tau-max", 1, "--format", "csv").out.splitlines())
        result = bagsim.discover(chain(), tau_max=1)
        row = next(row for row in rows if (row["cause"], row["effect"]) == ("x", "y"))
        for key in ("confidence", "adjacency", "strength", "strength_low", "strength_high"):
            expected = result[key].sel(cause="x", effect="y", lag=1).item()
            assert float(row[key]) == pytest.approx(expected, rel=1e-5)

    def test_the_base_method_alone_has_no_confidence(self, analyse, tmp_path):
        link = analyse(chain(), "--tau-max", 1, "--replicas", 0, "-o", "out").links["x", "y", 1]
        assert (link["edge"], link["confidence"], link["adjacency"]) == ("-->", None, None)
        assert [path.name for path in (tmp_path / "out").glob("*.png")] == ["graph.png"]

    @pytest.mark.slow
    def test_several_alphas_give_links_and_pictures_for_each(self, analyse, tmp_path):
        found = analyse(chain(), "--tau-max", 1, "--alpha", "1e-5,0.2", "--replicas", 0, "-o", "o")
        assert {link["alpha"] for link in found.document["links"]} == {1e-5, 0.2}
        pictures = {path.name for path in (tmp_path / "o").glob("*.pdf")}
        assert pictures == {"graph-alpha-1e-05.pdf", "graph-alpha-0.2.pdf"}

    def test_no_links_is_said_in_words(self, run):
        noise = pd.DataFrame(np.random.default_rng(0).normal(size=(80, 2)), columns=["a", "b"])
        assert run(noise, "--tau-max", 1, "--alpha", 1e-6).out == "No links were found.\n"

    def test_the_table_is_followed_by_the_near_misses(self, run, analyse):
        arguments = (chain(), "--tau-max", 2, "--alpha", 0.2)
        misses = analyse(*arguments).document["near_misses"]
        heading, columns, *rows = run(*arguments).out.split("\n\n")[1].splitlines()
        assert heading.startswith("Near misses") and misses
        assert " ".join(columns.split()) == "cause effect lag adjacency pair share base method"
        assert [row.split()[:4] for row in rows] == [
            [miss["cause"], miss["effect"], str(miss["lag"]), f"{miss['adjacency']:.2f}"]
            for miss in misses
        ]

    def test_every_warning_reaches_every_output(self, analyse, tmp_path, monkeypatch):
        monkeypatch.setattr("bagsim.report.discovery.figures.FIGURES", {})
        options = {"test": "robust_parcorr", "replicas": 0, "aggregation": "shd", "sheet": "s"}
        flags = [word for key, value in options.items() for word in (f"--{key}", value)]
        flags += ["--test-option", "significance=shuffle_test", "--test-option", "sig_samples=5"]
        found = analyse(chain(30, "xy"), "--tau-max", 1, *flags, "-o", "out")
        shuffle = {"significance": "shuffle_test", "sig_samples": 5}
        with pytest.warns(bagsim.BagsimWarning) as caught:
            result = bagsim.discover("data0.csv", tau_max=1, test_options=shuffle, **options)
        texts = [str(one.message) for one in caught]
        for word in ("--sheet", "Only 28 windows", "--aggregation", "sig_samples"):
            assert sum(word in text for text in texts) == 1
        assert texts == found.document["warnings"] == result.attrs["warnings"].splitlines()
        assert texts == xr.open_zarr("out/result.zarr").attrs["warnings"]
        pages = (tmp_path / "out" / "index.html", bagsim.write_report(result, "from-python"))
        for shown in (found.err, *(html.unescape(page.read_text("utf-8")) for page in pages)):
            assert all(text in shown for text in texts)
        assert not {"aggregation", "sheet"} & set(found.document["settings"])

    def test_the_command_on_the_page_gives_the_same_result(self, analyse, tmp_path):
        data = chain(names=["it's", "flow, mean", "<b>x</b>", "spare"])
        data.iloc[50, 0] = -9999
        first = analyse(
            *(data, "--tau-max", 2, "--seed", 5, "--missing", -9999, "--detrend", "-o", "out"),
            *("--columns", 'it\'s,"flow, mean",<b>x</b>', "--forbid", "<b>x</b>->it's"),
            *("--resampling", "subsample", "--subsample", 0.8),
        )
        assert {path.name for path in (tmp_path / "out").iterdir()} == {
            *("index.html", "links.csv", "result.json", "result.zarr"),
            *("graph.png", "graph.pdf", "frequencies.png", "frequencies.pdf"),
        }
        page = (tmp_path / "out" / "index.html").read_text(encoding="utf-8")
        command = shlex.split(html.unescape(re.search('id="command">(.*?)<', page)[1]))
        assert command[:2] == ["bagsim", "discover"]
        assert analyse(*command[2:]).document == first.document

    def test_a_stored_result_feeds_tigramites_plot_graph(self, run, monkeypatch):
        from tigramite.plotting import plot_graph

        monkeypatch.setattr("bagsim.report.discovery.folder.write_page", lambda *_: None)
        run(chain(), "--tau-max", 1, "-o", "out")
        for result in (bagsim.discover(chain(), tau_max=1), xr.open_zarr("out/result.zarr")):
            plot, figure = bagsim.to_tigramite(result), Figure()
            width = plot.pop("link_frequency")
            _, ax = plot_graph(**plot, link_width=width, fig_ax=(figure, figure.subplots()))
            assert {"x", "y", "z"} <= {text.get_text() for text in ax.texts}
            assert plot["graph"][0, 1, 1] == "-->"


class TestAsAProcess:
    def test_help_imports_no_numerical_library(self):
        assert not {"numpy", "numba", "pandas"} & self.modules_after("discover", "--help")

    @pytest.mark.slow
    def test_a_table_needs_no_slow_import_and_no_unicode_terminal(self, tmp_path):
        chain(names=["Δp", "y", "z"]).to_csv(tmp_path / "data.csv")
        modules = self.modules_after("discover", tmp_path / "data.csv", "--tau-max", "1")
        assert "numba" in modules
        assert not {"dask", "matplotlib", "tigramite", "xarray"} & modules

    @staticmethod
    def modules_after(*arguments):
        script = "import sys, bagsim.cli; assert bagsim.cli.main() == 0; print(*sys.modules)"
        environment = os.environ | {"PYTHONIOENCODING": "ascii"}
        command = [sys.executable, "-c", script, *arguments]
        return set(subprocess.check_output(command, env=environment, text=True).split())

    @pytest.mark.slow
    @pytest.mark.parametrize(
        "flags",
        ["--method pc --alpha 0.99999999999 --max-tests 1000000000000000", "--replicas 1000000000"],
    )
    def test_ctrl_c_ends_a_run_that_would_take_days(self, tmp_path, flags):
        chain(names="abcdefghijkl").to_csv(tmp_path / "data.csv")
        bagsim.discover(chain(), tau_max=1)  # so that nothing is left to compile
        command = f"-m bagsim discover data.csv --tau-max 5 -o out {flags}".split()
        with subprocess.Popen(
            [sys.executable, *command], cwd=tmp_path, stderr=subprocess.PIPE, text=True
        ) as process:
            try:
                next(line for line in process.stderr if line.startswith("Windows"))
                time.sleep(5)
                process.send_signal(signal.SIGINT)
                assert process.wait(timeout=60) == 130
            finally:
                process.kill()
            assert process.stderr.read().splitlines()[-1] == "Interrupted."
        assert not (tmp_path / "out").exists()


class TestBadInput:
    def test_every_keyword_of_the_python_functions_has_a_flag(self):
        flags = set(inspect.signature(discover_command).parameters)
        keywords = set(inspect.signature(bagsim.discover).parameters)
        assert keywords - flags == {"data", "progress", "misspelt"}

    @pytest.mark.parametrize(
        ("flags", "message"),
        [
            ("--alpha 1.5", "alpha"),
            ("--alpha low", "--alpha takes numbers"),
            ("--replicas -1", "replicas"),
            ("--columns x,w", "'w'"),
            ("--method pcmciplu", "Did you mean 'pcmciplus'"),
            ("--forbid x->w", "Unknown variable 'w'"),
            ("--require x->y@2", "tau_max = 1"),
            ("--block-length 5", "needs --resampling blocks"),
            ("--test-option knn", "KEY=VALUE"),
        ],
    )
    def test_it_gets_a_message_and_nothing_is_written(self, run, tmp_path, flags, message):
        outcome = run(chain(), "--tau-max", 1, *flags.split(), "-o", "out")
        assert (outcome.status, outcome.out) == (2, "")
        assert message in outcome.err
        assert not (tmp_path / "out").exists()

    def test_a_spent_budget_is_a_failure_that_names_the_flag(self, run, tmp_path):
        outcome = run(chain(), "--tau-max", 1, "--max-tests", 3, "-o", "out")
        assert (outcome.status, outcome.out) == (1, "")
        assert "--max-tests" in outcome.err
        assert not (tmp_path / "out").exists()

    def test_the_output_folder_is_checked_before_the_data_is_read(self, run):
        outcome = run(chain(), "--tau-max", 1, "-o", ".")
        assert outcome.status == 2
        assert "new or an empty folder" in outcome.err
        assert "variables" not in outcome.err


class TestSmallInputs:
    def test_two_masks_give_different_results(self, both_engines):
        data = chain(400)
        early = data.index < 200
        data["z"] += np.where(early, data["x"].shift(fill_value=0), 0)
        first, second = (
            both_engines(data.assign(use=mask.astype(int)), "--tau-max", 1, "--mask", "use")
            for mask in (early, ~early)
        )
        assert ("x", "z", 1) in first.links
        assert ("x", "z", 1) not in second.links

    def test_three_segments_of_unequal_length_are_pooled(self, both_engines):
        segments = [chain(length, seed=length) for length in (30, 55, 90)]
        found = both_engines(*segments, "--tau-max", 2, "--recordings", "files")
        assert found.document["windows"] == 26 + 51 + 86
        assert ("x", "y", 1) in found.links

    def test_staggered_gaps_cost_only_the_windows_that_touch_them(self, both_engines):
        data = chain(names="abcdef")
        for column in range(6):
            data.iloc[20 + 25 * column, column] = np.nan
        found = both_engines(data, "--tau-max", 1)
        assert found.document["windows"] == 198 - 6 * 3
        assert ("a", "b", 1) in found.links

    def test_39_rows_of_four_indices_give_a_graph_and_a_warning(self, both_engines):
        found = both_engines(chain(39, "abcd"), "--tau-max", 1)
        assert ("a", "b", 1) in found.links
        assert any("37" in warning for warning in found.document["warnings"])

    def test_six_smooth_almost_identical_curves_are_called_collinear(self, analyse):
        phase = np.linspace(0, 6, 150)
        curves = pd.DataFrame(
            {f"c{i}": np.sin(phase + 0.01 * i) + 0.01 * i * phase for i in range(6)}
        )
        found = analyse(curves, "--tau-max", 2, "--replicas", 20)
        assert "collinear" in found.err
        assert found.document["degenerate_runs"] > 0

    def test_a_required_lag_1_link_is_in_every_replica(self, analyse, both_engines):
        assert ("z", "x", 1) not in analyse(chain(), "--tau-max", 2).links
        link = both_engines(chain(), "--tau-max", 2, "--require", "z->x@1").links["z", "x", 1]
        assert (link["edge"], link["base_edge"], link["confidence"]) == ("-->", "-->", 1)

    def test_one_variables_own_lags_can_be_forbidden(self, both_engines):
        links = both_engines(chain(), "--tau-max", 2, "--forbid", "y->y").links
        assert {cause for cause, effect, _ in links if cause == effect} == {"x", "z"}

    def test_a_direction_forbidden_at_lag_0_turns_the_link(self, both_engines):
        data = chain().assign(z=lambda data: data["z"] + 2 * data["x"])
        links = both_engines(data, "--tau-max", 1, "--forbid", "x->z@0").links
        assert links["z", "x", 0]["edge"] == "-->"

    def test_blocks_of_10_fit_60_steps(self, both_engines):
        flags = ("--tau-max", 2, "--resampling", "blocks", "--block-length", 10)
        assert ("x", "y", 1) in both_engines(chain(60), *flags).links

    def test_an_all_zero_column_is_refused_by_name(self, run):
        outcome = run(chain().assign(dry=0), "--tau-max", 1)
        assert outcome.status == 2
        assert "'dry'" in outcome.err

    def test_10_rows_of_1296_columns_are_taken_for_a_transposed_table(self, run):
        outcome = run(chain(10, [f"v{i}" for i in range(1296)]), "--tau-max", 1)
        assert outcome.status == 2
        assert "transposed" in outcome.err


class TestRealData:
    def test_the_danube_files_give_the_known_graph(self, analyse, real_data):
        files = sorted((real_data / "danube").glob("*.csv"))
        flags = (*files, "--columns", "Mittelwert", "--tau-max", 2)
        base = analyse(*flags, "--replicas", 0)
        dillingen, kempten, lenggries = names = base.document["variables"]
        assert {place: link["edge"] for place, link in base.links.items()} == {
            (kempten, dillingen, 0): "-->",
            (kempten, dillingen, 2): "-->",
            (dillingen, lenggries, 0): "x-x",
            (kempten, lenggries, 0): "x-x",
        } | {(name, name, lag): "-->" for name in names for lag in (1, 2)}
        bagged = analyse(*flags, "--replicas", 2000)
        assert bagged.links[kempten, dillingen, 0]["confidence"] == pytest.approx(0.9, abs=0.03)
        assert (dillingen, lenggries, 0) not in bagged.links

    def test_the_arctic_files_give_four_variables_with_a_seasonal_cycle(self, analyse, real_data):
        pytest.importorskip("netCDF4")
        flags = (*sorted((real_data / "arctic").glob("*.nc")), "--tau-max", 2)
        found = analyse(*flags)
        assert len(found.document["variables"]) == 4
        assert "seasonal cycle" in found.err
        winter = analyse(*flags, "--deseason", "--detrend", "--months", "12,1,2")
        assert not any("cycle" in warning for warning in winter.document["warnings"])
        assert winter.document["windows"] == 70 * 3 - 2

    def test_us_macro_has_quarters_trends_and_a_collinear_triple(self, analyse, real_data):
        found = analyse(real_data / "us_macro" / "macrodata.csv", "--tau-max", 2)
        assert len(found.document["variables"]) == 12
        assert not {"year", "quarter"} & set(found.document["variables"])
        assert "trend" in found.err
        collinear = " ".join(text for text in found.document["warnings"] if "collinear" in text)
        assert all(name in collinear for name in ("realint", "tbilrate", "infl"))

    def test_enso_has_months_and_nearly_collinear_columns(self, analyse, real_data):
        found = analyse(real_data / "enso" / "enso_data.csv", "--tau-max", 2)
        assert len(found.document["variables"]) == 8
        assert "472 steps of 1 month" in found.err
        assert "collinear" in found.err


@pytest.mark.parametrize(
    ("words", "setting"),
    [
        ("--deseason FILE", {"deseason": True}),
        ("FILE --deseason", {"deseason": True}),
        ("--deseason standardise FILE", {"deseason": "standardise"}),
        ("FILE --deseason=standardise", {"deseason": "standardise"}),
        ("--difference FILE", {"difference": True}),
        ("FILE --difference --deseason", {"difference": True, "deseason": True}),
        ("--difference b FILE", {"difference": ["b"]}),
        ("FILE --difference a,b", {"difference": ["a", "b"]}),
    ],
)
def test_a_flag_with_an_optional_value_may_stand_anywhere(run, tmp_path, words, setting):
    (tmp_path / "b").mkdir()
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(90, 2)), columns=["a", "b"])
    table["date"] = pd.date_range("2001", periods=90, freq="MS")
    given = [table if word == "FILE" else word for word in words.split()]
    found = json.loads(run("--tau-max", 1, "--replicas", 0, "--format", "json", *given).out)
    assert found["settings"].items() >= setting.items()
    assert json.loads(run(*shlex.split(found["command"])[2:], "--format", "json").out) == found
