import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def index(tmp_path_factory):
    """A small stand-in for the published suites: in each series, A drives B and C is apart."""
    folder, rows = tmp_path_factory.mktemp("suites"), []
    (folder / "truth.csv").write_text("cause,effect\nA,B\n")
    for number, group in enumerate(["feedback", "feedback", "lorenz96", "lorenz96"]):
        series = np.random.default_rng(number).normal(size=(120, 3))
        series[1:, 1] += 0.5 * series[:-1, 0]
        pd.DataFrame(series, columns=list("ABC")).to_csv(folder / f"{number}.csv", index=False)
        rows.append({"series": f"{number}.csv", "truth": "truth.csv", "group": group})
    pd.DataFrame(rows).to_csv(folder / "index.csv", index=False)
    return folder / "index.csv"
