import shutil

import numpy as np
import pytest

from bagsim.errors import InputError
from bagsim.study.loading import load_experiment, read_toml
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
    assert (
        folder / read_toml(file)["data"]["index"]
    ).resolve() == tmp_path / "runs/suites/index.csv"
