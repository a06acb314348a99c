"""A required link is marked as assumed in every output."""

import io
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bagsim
from bagsim.report.discovery import AnnotatedResult
from bagsim.report.discovery.links import readable, to_csv, to_json


@pytest.fixture(scope="module")
def frame():
    a, b, c = np.random.default_rng(0).normal(size=(3, 200))
    return pd.DataFrame({"a": a, "b": b + np.roll(a, 1), "c": c})


@pytest.fixture(scope="module")
def result(frame):
    return bagsim.discover(frame, tau_max=1, alpha=1e-4, replicas=5, require=["b->a@1", "c->a@0"])


def marks(rows):
    return {(row["cause"], row["effect"], row["lag"]): row["assumed"] for row in rows}


EXPECTED = {("a", "b", 1): False, ("b", "a", 1): True, ("c", "a", 0): True}


def test_the_dataset_and_each_table_tell_required_links_from_found_ones(result):
    assert np.argwhere(result["assumed"].values).tolist() == [[0, 2, 0], [1, 0, 1], [2, 0, 0]]
    table = bagsim.links(result)
    assert marks(table.to_dict("records")) == EXPECTED
    assert marks(json.loads(to_json(AnnotatedResult.of(result)))["links"]) == EXPECTED
    assert marks(pd.read_csv(io.StringIO(to_csv(table))).to_dict("records")) == EXPECTED
    assert readable(table)["note"].tolist() == ["assumed" * mark for mark in table["assumed"]]


def test_the_mark_survives_saving_and_selecting(result, tmp_path):
    result.to_netcdf(tmp_path / "result.nc")
    saved = xr.load_dataset(tmp_path / "result.nc")
    assert marks(bagsim.links(saved.where(saved.adjacency > 0.5)).to_dict("records")) == EXPECTED
    one_side = bagsim.links(result.sel(cause="a", lag=0))
    assert marks(one_side.to_dict("records")) == {("c", "a", 0): True}


def test_a_result_without_required_links_has_no_such_column(frame):
    result = bagsim.discover(frame, tau_max=1, replicas=0, forbid="b->a")
    assert "assumed" not in result
    assert "assumed" not in bagsim.links(result)
