import io

import numpy as np
import pandas as pd
import pytest

import bagsim
from bagsim.cli import main


@pytest.fixture(autouse=True)
def fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_files_hold_the_models_exact_series_and_each_true_link_once():
    assert main(["simulate", "-o", "s.csv", "--variables", "4", "--seed", "7"]) == 0
    model = bagsim.random_model(variables=4, seed=7)
    assert np.array_equal(np.loadtxt("s.csv", delimiter=",", skiprows=1), model.simulate(200, 7))
    assert sorted(pd.read_csv("s-graph.csv").itertuples(index=False)) == sorted(
        (f"X{link['cause']}", f"X{link['effect']}", link["lag"], "-->") for link in model.links
    )


def test_without_a_file_the_series_alone_goes_to_standard_output(capsys):
    assert main(["simulate", "--length", "30"]) == 0
    out, err = capsys.readouterr()
    assert pd.read_csv(io.StringIO(out)).shape == (30, 5)
    assert "X0 --> X0 at lag 1" in err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-o s.csv --cross-links 21", "more links than the 20 ordered pairs"),
        ("-o s.csv --length 0", "length = 0"),
        ("-o mine.csv", "mine-graph.csv exists already"),
        ("-o .", ". exists already"),
        ("-o nowhere/s.csv", "Cannot write nowhere/s.csv"),
    ],
)
def test_bad_input_gets_a_message_and_nothing_is_written(tmp_path, capsys, flags, message):
    (tmp_path / "mine-graph.csv").write_text("mine")
    assert main(["simulate", *flags.split()]) == 2
    assert message in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
