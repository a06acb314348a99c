import json
import shutil
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import bagsim
from bagsim.errors import BagsimWarning, InputError
from bagsim.study.loading import load_experiment
from bagsim.study.running.prepare import prepare_store
from bagsim.study.running.tasks import compute_tile
from bagsim.study.store import Store
from bagsim.study.store.progress import Receipt
from bagsim.study.summary.stored import has_summary, summary_of, write_summary
from bagsim.study.tiling.layout import DEGENERATE, FAILED, SECONDS
from bagsim.study.tiling.tiles import Cut, in_order

DAMAGE = {
    "missing": Path.unlink,
    "empty": lambda path: path.write_bytes(b""),
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-3]),
    "one bit": lambda path: path.write_bytes(flipped(path.read_bytes())),
}


def flipped(raw):
    return raw[:11] + bytes([raw[11] ^ 1]) + raw[12:]


def edit(path, change):
    content = json.loads(path.read_text())
    change(content)
    path.write_text(json.dumps(content))


@pytest.fixture(scope="module")
def finished(small, new_store):
    store = new_store(small())
    write_summary(store)
    return store


@pytest.fixture
def store(finished, tmp_path):
    return Store.open(shutil.copytree(finished.path, tmp_path / "store"))


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize(
    "file",
    ["bagged/0/votes/c.1.0.1.0.0.0.0.0", "bagged/0/stats/c.1.0.1.0.0", "run/done/bagged/0/1.0.1.0"],
)
def test_a_damaged_tile_is_not_read_and_is_computed_again(store, contents, expected, file, damage):
    DAMAGE[damage](store.path / file)
    assert contents(store.path)["done"][:, 0, :, 0].tolist() == [[1, 1], [1, 1], [1, 0]]
    assert store.status().left == 1
    (tile,) = store.pending()
    compute_tile(store, tile)
    np.testing.assert_equal(contents(store.path), expected)


@pytest.mark.parametrize("cut", [Cut(1, 1, 1, 1, 1), Cut(2, 1, 2, 2, 1), Cut(9, 9, 9, 9, 1)])
def test_run_times_and_failures_add_up_over_segments(small, new_store, cut):
    """Each of the 5 replicas is a segment, with made-up stats. B is 2 and 5."""
    store, rng = new_store(small(), cut), np.random.default_rng(0)
    stats = np.zeros((3, 1, 5, 2, 3))  # (model, sample, segment, alpha, stat)
    stats[..., SECONDS] = rng.integers(1, 1000, stats.shape[:-1])
    stats[..., DEGENERATE] = rng.integers(0, 2, stats.shape[:-1])
    stats[0, 0, 0, 0, FAILED] = stats[1, 0, 3, 1, FAILED] = 1  # neither is the last of its B
    for tile in store.boxes["bagged/0"].tiles():
        values = store.read(tile) | {"stats": stats[np.ix_(*tile.ranges)]}
        store.write(tile, values, store.receipt(tile))

    failed = np.zeros((3, 1, 2, 2), bool)  # (model, sample, B, alpha)
    failed[0, 0, :, 0] = failed[1, 0, 1, 1] = True
    sums = np.stack([stats[:, :, :b].sum(axis=2) for b in (2, 5)], axis=2) * ~failed[..., None]
    (block,) = store.blocks(store.experiment.settings[0])
    np.testing.assert_array_equal(block.failed, failed)
    np.testing.assert_array_equal(block.done, ~failed)
    np.testing.assert_array_equal(block.seconds, sums[..., SECONDS])
    np.testing.assert_array_equal(block.degenerate, sums[..., DEGENERATE])
    summary = summary_of(store).sel(replicas=[2, 5]).transpose("replicas", "alpha", ...)
    np.testing.assert_array_equal(summary["failed"], failed.sum(axis=(0, 1)))


def test_the_status_adds_up_the_receipts_of_finished_tiles(small, new_store):
    store = new_store(small())
    tiles = list(in_order(store.boxes.values()))
    for n, tile in enumerate(tiles):
        facts = {"seconds": 2.0**n, "cpu_seconds": 3.0**n, "failed": n % 3}
        receipt = Receipt(models=len(tile.models), failures=[f"tile {n}"] * (n % 3), **facts)
        store.write(tile, store.read(tile), receipt)
    store.receipts.remove(tiles[7].name)
    status = store.status()
    assert (status.done, status.left, status.total, status.complete) == (7, 1, 8, False)
    assert (status.failed, status.failed_cells, status.first_failure) == (4, 6, "tile 1")
    assert (status.core_seconds, store.cpu_seconds()) == (127, 1093)


def test_a_model_whose_truth_is_lost_is_not_scored(store, contents):
    (store.path / "truth/0/graph/c.0.0.0.0.0.0.0").unlink()
    found = contents(store.path)
    assert found["base_done"].any(axis=(1, 2)).tolist() == [False, False, True]
    assert found["done"].any(axis=(1, 2, 3)).tolist() == [False, False, True]


def test_tiles_of_another_store_do_not_count(small, new_store):
    ours, theirs = new_store(small(), filled=False), new_store(small("seed=4"))
    for part in ("bagged", "run"):
        shutil.copytree(theirs.path / part, ours.path / part, dirs_exist_ok=True)
    assert ours.status().done == 0


def test_xarray_reads_the_votes_without_bagsim(store, expected):
    with xr.open_zarr(store.path, group="bagged/0", consolidated=False) as box:
        assert box.votes.attrs["segment_ends"] == [2, 5]
        assert box.votes.dims == (
            "model",
            "sample",
            "segment",
            "alpha",
            "cause",
            "effect",
            "lag",
            "edge",
        )
        np.testing.assert_array_equal(box.votes.cumsum("segment"), expected["votes"])


def test_an_unfinished_store_says_how_many_models_each_number_rests_on(small, new_store):
    store = new_store(small(), Cut(1, 1, 1, 2, 9), filled=False)
    for tile in store.pending()[:7]:  # the first model, and all but B = 5 of the second
        compute_tile(store, tile)
    with pytest.warns(BagsimWarning, match="unfinished, with 7 of 12 tiles done"):
        summary = bagsim.open_results(store.path)
    assert summary.models.sel(alpha=0.3).values.tolist() == [2, 2, 1]


@pytest.mark.parametrize("damage", [pytest.param("missing", marks=pytest.mark.slow), "one bit"])
def test_a_damaged_summary_is_computed_afresh(store, damage):
    assert has_summary(store)
    stored = bagsim.open_results(store.path)
    DAMAGE[damage](next((store.path / "summary/recall").glob("c*")))
    assert not has_summary(store)
    xr.testing.assert_equal(bagsim.open_results(store.path), stored)


def test_the_stored_summary_is_read_unless_other_rules_are_asked_for(store, monkeypatch):
    assert bagsim.open_results(store.path, aggregation="shd").aggregation.values.tolist() == ["shd"]
    monkeypatch.setattr("bagsim.study.summary.stored.summarise", None)
    assert bagsim.open_results(store.path).aggregation.values.tolist() == ["majority"]


def test_a_newer_format_is_refused_by_name(store):
    edit(store.path / "zarr.json", lambda root: root["attributes"].update(bagsim_format=4))
    with pytest.raises(InputError, match=r"store format 4, .* up to 3\. Upgrade"):
        bagsim.open_results(store.path)


@pytest.mark.parametrize(
    "change",
    [
        lambda facts: facts.pop("id"),
        lambda facts: facts.pop("experiment"),
        lambda facts: facts["tiling"].pop("base/0"),
        lambda facts: facts["tiling"]["bagged/0"].update(replicas=0),
        lambda facts: facts["tiling"]["bagged/0"].update(models="2"),
    ],
)
def test_damaged_attributes_are_named(store, change):
    edit(store.path / "zarr.json", lambda root: change(root["attributes"]))
    with pytest.raises(InputError, match=r"zarr\.json is damaged"):
        Store.open(store.path)


def test_opening_does_not_import_the_plugin_that_a_store_names(
    small, new_store, tmp_path, monkeypatch
):
    (tmp_path / "named_by_a_store.py").write_text("def method(windows, alpha): pass")
    monkeypatch.syspath_prepend(tmp_path)
    store = new_store(small("discovery.method=named_by_a_store:method"), filled=False)
    del sys.modules["named_by_a_store"]  # making the store has hashed its source
    with pytest.warns(BagsimWarning, match="unfinished"):
        bagsim.open_results(store.path)
    assert "named_by_a_store" not in sys.modules


def test_opening_follows_no_codec_that_a_store_names(store):
    stored = bagsim.open_results(store.path)
    for array in ("summary/recall", "bagged/0/votes"):
        codec = {"name": "numcodecs.pickle", "configuration": {}}
        edit(store.path / array / "zarr.json", lambda node, c=codec: node["codecs"].append(c))
    files = (path for path in (store.path / "summary").rglob("*") if path.is_file())
    vouched = {str(path.relative_to(store.path)): path.read_bytes() for path in files}
    store.receipts.write("summary", store.receipts.read("summary"), vouched)
    assert not has_summary(store)
    xr.testing.assert_equal(bagsim.open_results(store.path), stored)


def test_a_summary_by_other_scoring_code_is_not_trusted(finished, monkeypatch):
    assert has_summary(finished)
    monkeypatch.setattr("bagsim.study.summary.stored._SCORER", "a later one")
    assert not has_summary(finished)


@pytest.mark.filterwarnings("error", "ignore:Row", "ignore:Of 2 truths")
@pytest.mark.parametrize("name", ["generator", "data"])
def test_a_store_of_format_2_opens_whole_and_resumes(new_store, tmp_path, monkeypatch, name):
    """Each store lies beside its experiment's files. Never write this archive again."""
    with tarfile.open(Path(__file__).with_name("format2.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.syspath_prepend(tmp_path)
    store = Store.open(tmp_path / f"{name}.zarr")
    assert (store.attributes["bagsim_format"], store.status().left) == (2, 0)
    summary = bagsim.open_results(store.path)
    assert (summary.models == 2).all() and summary.average_precision.sel(links="pairs").min() > 0

    store.receipts.remove("bagged/0/0.0.0.0")
    experiment = load_experiment(tmp_path / f"{name}.toml")
    resumed, fresh = prepare_store(experiment, store.path), new_store(experiment)
    (tile,) = resumed.pending()
    compute_tile(resumed, tile)
    for setting in experiment.settings:
        for old, new in zip(resumed.blocks(setting), fresh.blocks(setting), strict=True):
            for part in ("truth", "base", "votes", "done", "strength"):
                np.testing.assert_allclose(getattr(old, part), getattr(new, part), atol=1e-6)


def test_a_store_of_format_3_opens_whole_and_resumes(new_store, contents, tmp_path):
    """It has grown by a method, an α value and a B. Never write it again once it is released."""
    with tarfile.open(Path(__file__).with_name("format3.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    store = Store.open(tmp_path / "grown.zarr")
    assert (store.attributes["bagsim_format"], store.status().left) == (3, 0)
    summary = bagsim.open_results(store.path)
    assert (summary.models == 2).all() and summary.alpha.values.tolist() == [0.01, 0.05, 0.2]
    assert summary.probability_brier.sel(case="twins", links="all", replicas=[3, 6]).max() < 0.25
    with xr.open_zarr(store.path, group="bagged/0", consolidated=False) as first:
        read = next(store.blocks(store.experiment.settings[1])).further["probability"]
        np.testing.assert_array_equal(read[:, :, 1:, ::2], first.probability)

    for box in store.boxes.values():
        store.receipts.remove(next(box.tiles()).name)
    experiment = load_experiment(tmp_path / "grown.toml")
    resumed, fresh = prepare_store(experiment, store.path), new_store(experiment)
    for tile in resumed.pending():
        compute_tile(resumed, tile)
    for index in range(2):
        np.testing.assert_equal(contents(store.path, index), contents(fresh.path, index))


def test_a_tile_that_a_release_wrote_lacks_only_the_votes_for_pairs(small, new_store):
    store = new_store(small())
    setting, tile = store.experiment.settings[0], next(in_order([store.boxes["bagged/0"]]))
    before = next(store.blocks(setting))
    lagged = before.votes[..., 1:, 1].astype(int)
    assert (before.further["pair_votes"] >= lagged.max(axis=-1)).all() and lagged.any()
    receipt = store.receipt(tile)
    assert store.attributes["bagsim_format"] == 1 and "pair_votes" not in str(receipt.files)

    known = {file: (store.path / file).read_bytes() for file in receipt.files}
    store.receipts.write(tile.name, receipt, known)
    after = next(store.blocks(setting))
    assert not store.pending() and "pair_votes" not in after.further
    np.testing.assert_array_equal(after.votes, before.votes)
