import numpy as np
import pytest
import xarray as xr
from tigramite.data_processing import DataFrame
from tigramite.independence_tests.parcorr import ParCorr
from tigramite.pcmci import PCMCI

from tools.results.causes import fpr_given_lagged_links, replica_conflicts
from tools.results.runs import Run


@pytest.fixture(scope="module")
def run(small, new_store):
    return Run("figure2", new_store(small("model.variables=4", "models=5")))


def test_conflicts_of_single_replicas_are_counted_from_the_stored_votes(run):
    stored = xr.open_zarr(run.store.path, group="bagged/0", consolidated=False).votes
    votes = stored.isel(alpha=1, lag=0).values.reshape(-1, 5).sum(axis=0)
    by_edge = dict(zip(run.store.attributes["edges"], votes, strict=False))
    assert by_edge["x-x"] > 0
    expected = by_edge["x-x"] / (votes.sum() - by_edge[""])
    assert replica_conflicts(run, 0.3).value == pytest.approx(expected)
    assert not replica_conflicts(run, 0.5).known


def test_the_fpr_given_the_lagged_links_is_tigramites(run):
    setting, false = run.experiment.settings[0], []
    for model in range(5):
        truth = setting.source.family.drawn(setting.source.seeds(model)).graph(1)
        known = {
            j: {(i, -1): truth[i, j, 1] or "-?>" for i in range(4)}
            | {(i, 0): "o?o" for i in range(4) if i != j}
            for j in range(4)
        }
        search = PCMCI(DataFrame(setting.sample(model).windows.series), ParCorr())
        graph = search.run_pcmciplus(link_assumptions=known, tau_max=1, pc_alpha=0.3)["graph"]
        false += list(graph[..., 0][np.triu(truth[..., 0] == "", 1)] != "")
    assert any(false)
    assert fpr_given_lagged_links(run, 0.3).value == pytest.approx(np.mean(false))
