import json

import pytest
import xarray as xr

import bagsim
from bagsim.metrics.catalogue import SCORES, Score
from bagsim.study.summary import summarise
from bagsim.study.summary.stored import summary_of, write_summary


@pytest.mark.parametrize("kind", ["benchmark", "calibration"])
def test_every_variable_has_a_long_name_of_its_own(small, kind):
    summary = summarise(small(f"kind={kind}"), lambda setting: [])
    names = [variable.attrs["long_name"] for variable in summary.data_vars.values()]
    assert all(names) and len(set(names)) == len(names)
    assert summary.brier_se.long_name == "standard error of Brier score of the share"


def test_a_new_score_is_one_record(small, new_store, monkeypatch):
    monkeypatch.setitem(SCORES, "fdr", Score("false discovery rate", ("false_alarms", "found")))
    summary = summary_of(new_store(small())).sel(links="all")
    assert summary.fdr.values == pytest.approx(1 - summary.precision.values)
    assert summary.fdr_gain.long_name == "gain in false discovery rate over the base method"


def test_base_method_selects_a_method_also_from_a_stored_summary(small, new_store):
    store = new_store(small("discovery.method=pcmciplus,pc"))
    write_summary(store)
    raw = xr.open_zarr(store.path, group="summary", consolidated=False, chunks=None)
    for summary in (summary_of(store, ["majority"]), bagsim.open_results(store.path), raw):
        recall, wanted = summary.recall, summary.recall.isel({"method": 1})
        assert recall.sel(base_method="pc").equals(wanted)
        assert recall.reindex({"method": ["pc", "pcmciplus"]}).sel(base_method="pc").equals(wanted)
        assert recall.stack(row=["method", "alpha"]).sizes["row"] == 4
        assert recall.long_name == "recall of adjacencies"


def test_stored_labels_have_the_text_type_that_other_zarr_readers_know(small, new_store):
    store = new_store(small())
    write_summary(store)
    labels = json.loads((store.path / "summary/links/zarr.json").read_text())
    assert labels["data_type"] == "string"
