"""Archives, lists of stores, and cases with their own α values."""

import json
import shutil
import socket
import sys
import zipfile
from hashlib import sha256

import numpy as np
import pytest
import xarray as xr

import bagsim
from bagsim.cli import main
from bagsim.errors import BagsimWarning, InputError
from bagsim.report.study import study_of, tables
from bagsim.study.loading import load_experiment
from bagsim.study.store.opening import open_stores
from bagsim.study.summary.stored import write_summary

PLUGIN = """
import numpy as np, socket

def method(windows, alpha):
    if alpha > 0.1:
        raise KeyError(f"{__file__} on {socket.gethostname()}")
    return np.full((3, 3, 2), "")
"""
HUGE = {
    "model": {"variables": 9, "length": 10**8},
    "discovery": {"tau_max": 10**7, "alpha": [0.01, 0.3]},
}
CASES = (
    "cases.plain={}",
    'cases.pc={discovery={method="pc", alpha=[0.05, 0.3, 0.6]}}',
    'cases.chosen={discovery={alpha="auto"}}',
)


def held(stores, index=0):
    blocks = list(stores.blocks(stores.experiment.settings[index]))
    names = ("truth", "base", "base_done", "votes", "done", "failed")
    return {name: np.concatenate([getattr(block, name) for block in blocks]) for name in names}


def untimed(summary):
    return summary.drop_vars([name for name in summary if name.startswith("runtime")])


@pytest.fixture(scope="module")
def store(small, new_store):
    return new_store(small())


@pytest.fixture
def packed(store, tmp_path):
    return bagsim.archive(store.path, tmp_path / "packed.zip")


def rewritten(path, change, **options):
    """Change an archive's members, which are given by name."""
    with zipfile.ZipFile(path) as file:
        members = {name: file.read(name) for name in file.namelist()}
    root = json.loads(members["zarr.json"])
    change(members, root["attributes"])
    with zipfile.ZipFile(path, "w", **options) as file:
        for name, raw in (members | {"zarr.json": json.dumps(root)}).items():
            file.writestr(name, raw)
    return path


def test_an_archive_gives_the_summary_of_its_store(store, packed):
    xr.testing.assert_identical(bagsim.open_results(packed), bagsim.open_results(store.path))
    assert load_experiment(packed).tables() == store.experiment.tables()


def test_an_unpacked_archive_is_a_store(store, packed, tmp_path):
    shutil.unpack_archive(packed, tmp_path / "unpacked")
    np.testing.assert_equal(held(open_stores(tmp_path / "unpacked")), held(store))


def test_an_archive_has_hashes_and_no_host_or_path(small, new_store, tmp_path, monkeypatch, capsys):
    (source := tmp_path / "archived_method.py").write_text(PLUGIN)
    monkeypatch.syspath_prepend(tmp_path)
    store = new_store(small("discovery.method=archived_method:method"))
    assert str(tmp_path) in store.failures()[0]
    source.write_text("raise SystemExit")
    del sys.modules["archived_method"]
    file = tmp_path / "paper.zip"
    assert main(["archive", str(store.path), "-o", str(file)]) == 0
    for private in (str(tmp_path), sys.prefix, f"on {socket.gethostname()}"):
        assert private.encode() not in file.read_bytes()
    opened = open_stores(file)
    assert opened.plugins == {"archived_method:method": sha256(PLUGIN.encode()).hexdigest()}
    assert opened.versions == store.versions
    assert opened.failures()[0] == "base/0, model 0, sample 0, alpha 0.3: KeyError"
    np.testing.assert_equal(held(opened), held(store))
    assert "archived_method" not in sys.modules


def test_an_archive_of_outside_data_names_no_folder(new_store, tmp_path):
    rng = np.random.default_rng(0)
    np.savetxt(tmp_path / "x.csv", rng.normal(size=(60, 2)), "%f", ",", header="a,b", comments="")
    (tmp_path / "truth.csv").write_text("cause,effect,delay\na,b,1\n")
    (tmp_path / "index.csv").write_text(f"series,truth\n{tmp_path}/x.csv,truth.csv\n")
    file = {"data": {"index": str(tmp_path / "index.csv")}, "bagging": {"replicas": 2}}
    with pytest.warns(BagsimWarning, match="column 'delay' of .*truth.csv is not used"):
        store = new_store(load_experiment(file | {"discovery": {"tau_max": 1, "alpha": 0.1}}))
    packed = bagsim.archive(store.path, tmp_path / "paper.zip")
    assert str(tmp_path).encode() not in packed.read_bytes()
    np.testing.assert_equal(held(open_stores(packed)), held(store))


def test_a_figure_of_an_archive_runs_no_generator(generated, new_store, tmp_path):
    packed = bagsim.archive(new_store(generated("models=1")).path, tmp_path / "paper.zip")
    del sys.modules["generators"]
    with pytest.raises(InputError, match="'example' needs"):
        bagsim.plot(packed, "example")
    assert "generators" not in sys.modules


def test_nothing_is_archived_unfinished_or_over_another_file(small, new_store, store, packed):
    with pytest.raises(InputError, match="is unfinished"):
        bagsim.archive(new_store(small(), filled=False).path, packed, overwrite=True)
    with pytest.raises(InputError, match="--overwrite"):
        bagsim.archive(store.path, packed)
    assert bagsim.status(packed).complete and list(packed.parent.iterdir()) == [packed]
    packed.write_text("notes")
    with pytest.raises(InputError, match="exists already"):
        bagsim.archive(store.path, packed, overwrite=True)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda files, facts: files.pop("base/0/graph/c.0.0.0.0.0.0.0"), "base/0/0.0.0.0"),
        (lambda files, facts: files.update({"base/0/stats/c.1.0.0.0.0": b"x"}), "base/0/1.0.0.0"),
        (lambda files, facts: facts["experiment"].update(models=10**15), "fewer files than tiles"),
        (lambda files, facts: facts["tiling"]["base/0"].update(models=10**12), "would take over"),
        (lambda files, facts: facts["experiment"].update(HUGE), "would take"),
        (lambda files, facts: facts.pop("groups"), "lists no groups"),
        (lambda files, facts: facts["groups"].pop("bagged/0"), "damaged"),
        (lambda files, facts: facts["groups"].update({"../0": {"setting": 0}}), "damaged"),
        (lambda files, facts: facts["groups"]["base/0"].update(setting=7), "damaged"),
        (lambda files, facts: facts.update(id="a\nindex.html"), "damaged"),
        (lambda files, facts: facts.update(versions=["bagsim"]), "damaged"),
        (lambda files, facts: facts.update(bagsim_format=9), "Upgrade"),
    ],
)
def test_a_damaged_archive_is_refused(packed, change, named):
    with pytest.raises(InputError, match=named):
        bagsim.open_results(rewritten(packed, change))


def test_an_archive_that_is_compressed_or_cut_short_is_refused(packed):
    with pytest.raises(InputError, match="compressed"):
        open_stores(rewritten(packed, lambda *given: None, compression=zipfile.ZIP_DEFLATED))
    packed.write_bytes(packed.read_bytes()[:2000])
    with pytest.raises(InputError, match="damaged"):
        open_stores(packed)


@pytest.mark.parametrize(
    ("second", "together"),
    [
        (["discovery.method=pc,var"], ["discovery.method=pcmciplus,pc,var"]),
        (["discovery.alpha=0.1,0.3"], ["discovery.alpha=0.01,0.1,0.3"]),
        (["bagging.replicas=3,7"], ["bagging.replicas=2,3,5,7"]),
        (["distortions.trend=1"], ["distortions.trend=0.0,1.0"]),
        (["discovery.method=pc", "discovery.alpha=0.05,0.3,0.6"], ["cases.pcmciplus={}", CASES[1]]),
        ([CASES[1]], ["cases.pcmciplus={}", CASES[1]]),
    ],
)
def test_a_list_of_stores_reads_as_one_run_of_all(small, new_store, packed, second, together):
    stores = open_stores([packed, new_store(small(*second)).path])
    fresh = new_store(small(*together))
    assert stores.experiment.sweeps == fresh.experiment.sweeps
    for index in range(len(fresh.experiment.settings)):
        np.testing.assert_equal(held(stores, index), held(fresh, index))


@pytest.mark.slow
def test_a_list_of_stores_has_the_summary_of_one_run(small, new_store):
    lengths = "model.length=50,60"
    paths = [new_store(small(lengths, f"discovery.method={m}")).path for m in ("pc", "var")]
    fresh = bagsim.open_results(new_store(small(lengths, "discovery.method=pc,var")).path)
    xr.testing.assert_equal(untimed(bagsim.open_results(paths)), untimed(fresh))


@pytest.mark.parametrize("change", ["seed=4", "models=4", "model.variables=4", "model.length=61"])
def test_stores_with_other_models_are_refused_by_the_key(small, new_store, store, change):
    key, value = change.split("=")
    with pytest.raises(InputError, match=f"not share their models.*: {key} is .* and {value} here"):
        open_stores([store.path, new_store(small(change), filled=False).path])


def test_stores_of_a_generator_that_has_changed_are_refused(generated, new_store, monkeypatch):
    first = new_store(generated())
    chain = sys.modules["generators"].chain

    def reordered(*given):
        series, graph = chain(*given)
        return series[:, ::-1], graph[::-1, ::-1]

    monkeypatch.setattr("generators.chain", reordered)
    with pytest.raises(InputError, match="true graphs differ"):
        open_stores([first.path, new_store(generated("discovery.method=pc")).path])


@pytest.fixture(scope="module")
def cases(small, new_store):
    write_summary(store := new_store(small("models=2", "bagging.replicas=3", *CASES)))
    return bagsim.open_results(store.path)


@pytest.mark.slow
def test_a_case_with_its_own_alphas_scores_as_it_would_alone(small, new_store, cases):
    assert cases.alpha.values.tolist() == [0.01, 0.05, 0.3, 0.6, "auto"]
    pc = ["discovery.method=pc", "discovery.alpha=0.05,0.3,0.6"]
    for case, own in {"pc": pc, "chosen": ["discovery.alpha=auto"]}.items():
        alone = bagsim.open_results(new_store(small("models=2", "bagging.replicas=3", *own)).path)
        ours = cases.sel(case=case)
        assert ours.alpha[ours.has_alpha].values.tolist() == alone.alpha.values.tolist()
        assert ours.recall[~ours.has_alpha].isnull().all() and not ours.failed.any()
        for name in ("f1", "f1_se", "pr_auc", "pr_auc_se", "orientation_pr_auc", "brier"):
            found = ours[name][ours.has_alpha] if "alpha" in ours[name].dims else ours[name]
            np.testing.assert_allclose(found, alone[name], err_msg=name)
    assert cases.paper_pr_auc.sel(case="pc", links="all").notnull().all()


@pytest.mark.slow
def test_the_tables_miss_no_model_at_an_alpha_that_a_case_lacks(cases, tmp_path):
    cases.to_netcdf(tmp_path / "saved.nc")
    for summary in (cases, study_of(xr.load_dataset(tmp_path / "saved.nc")).summary):
        assert tables.missing_models(summary).empty
        assert set(tables.csv_tables(summary)["ranking"].alpha) == {0.01, 0.05, "auto"}
        headline = tables.headline(summary).set_index("case")
        assert set(headline.models) == {"2"}
        assert all(headline.loc["chosen", "adjacency F1"]) and not any(
            headline.loc["PC", "adjacency F1"]
        )
        assert "missing" not in tables.share_table(summary)["Brier score"].tolist()


@pytest.mark.slow
def test_the_report_of_a_list_says_that_it_is_whole_and_scaled(small, new_store, tmp_path):
    file = small("bagging.replicas=30").tables()
    paths = [new_store(load_experiment(file, one, 0.1)).path for one in ([CASES[1]], [CASES[2]])]
    paths[0] = bagsim.archive(paths[0], tmp_path / "first.zip")
    assert main(["report", *map(str, paths), "-o", str(tmp_path / "report")]) == 0
    page = (tmp_path / "report/index.html").read_text()
    assert "rests on all 2 models" in page and "B is 3 in place of 30" in page
