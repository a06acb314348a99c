"""bagsim in a real Jupyter kernel, whose event loop is running."""

import json
import sys

import pytest

pytestmark = pytest.mark.slow

CELLS = {
    "start": "import asyncio, sys, time, bagsim\nassert asyncio.get_running_loop()",
    "run": "summary = bagsim.run(EXPERIMENT, 'store.zarr', workers=1)",
    "curves": "bagsim.plot(summary)",
    "discover": (
        "def slow(windows, alpha):\n"
        "    time.sleep(0.2)\n"
        "    return [[['', '-->']] * 2] * 2\n"
        # The series of seed 0 looks curved by chance, and its warning would be a second output.
        "series = bagsim.random_model(variables=2, autocorrelation=0.5).simulate(200, seed=1)\n"
        "result = bagsim.discover(series, tau_max=1, method=slow, replicas=10, workers=1)"
    ),
    "kept": "figure = bagsim.plot(result)\nassert 'matplotlib.pyplot' not in sys.modules",
    "graph": "figure",
    "pyplot": "import matplotlib.pyplot as plt\nplt.plot([0, 1]);",
    "after pyplot": "bagsim.plot(result)",
    "nothing": "pass",
}


@pytest.fixture(scope="module")
def outputs(small, tmp_path_factory):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    folder = tmp_path_factory.mktemp("notebook")
    (folder / "kernels" / "own").mkdir(parents=True)
    argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    kernel = {"argv": argv, "display_name": "own", "language": "python"}
    (folder / "kernels" / "own" / "kernel.json").write_text(json.dumps(kernel))
    sources = (cell.replace("EXPERIMENT", repr(small().tables())) for cell in CELLS.values())
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, sources)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JUPYTER_PATH", str(folder))
        patch.setenv("IPYTHONDIR", str(folder / "ipython"))
        patch.delenv("MPLBACKEND", raising=False)
        options = {"kernel_name": "own", "timeout": 600, "startup_timeout": 300}
        nbclient.execute(notebook, cwd=str(folder), **options)
    return {name: cell.outputs for name, cell in zip(CELLS, notebook.cells, strict=True)}


@pytest.mark.parametrize(("cell", "unit"), [("run", "tiles"), ("discover", "replicas")])
def test_progress_is_one_output_that_ends_full(outputs, cell, unit):
    [output] = outputs[cell]
    done, _, total, *words = output.data["text/plain"].split()
    assert (done, words) == (total, [unit, "done"])
    assert f'<progress value="{total}" max="{total}">' in output.data["text/html"]


def test_each_figure_appears_once(outputs):
    shown = [
        name for name in CELLS for output in outputs[name] if "image/png" in output.get("data", {})
    ]
    assert shown == ["curves", "graph", "pyplot", "after pyplot"]
