"""`links`, `compare`, `plot`, `write_report` and `to_tigramite`: results in other forms.

Each takes a Dataset as it was returned, selected from, or saved and opened again.
"""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bagsim.analysis.comparison import compare_results, unlike_settings
from bagsim.analysis.dataset import from_dataset
from bagsim.errors import BagsimWarning, InputError, unknown_name
from bagsim.report.discovery import AnnotatedResult
from bagsim.report.discovery.links import graph_table, link_table, pair_table
from bagsim.report.many import cell_dims, cell_links, one_cell

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from bagsim.report.layout import Layout

DatasetOrPath = xr.Dataset | str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


def links(
    result: DatasetOrPath | np.ndarray, *, near_misses: bool = False, pairs: bool = False
) -> pd.DataFrame:
    """The links of a result as a table, with the columns of `bagsim discover --format csv`.

    Each lag-0 pair stands once, turned so that an arrow reads `-->`.

    Parameters
    ----------
    result
        Of `discover`, or the path of a saved one. A model's true graph gives the table that
        `bagsim simulate` writes: `cause`, `effect`, `lag` and `edge`.
    near_misses
        Also list, last and with an empty `edge`, the links that the graph lacks though the base
        method or at least 30% of the replicas have them, or their `probability` is at least 0.5.
    pairs
        List pairs of `cause` and `effect` instead, whatever the lag: those that the graph or most
        replicas link, with the `lags` that the graph has and their `pair_share`.

    Examples
    --------
    >>> import bagsim
    >>> model = bagsim.random_model(variables=2, autocorrelation=0.6, max_lag=1, seed=0)
    >>> result = bagsim.discover(model.simulate(2000), tau_max=1)
    >>> bagsim.links(result).query("cause == effect")[["cause", "lag", "edge"]].values.tolist()
    [['X0', 1, '-->'], ['X1', 1, '-->']]
    >>> len(bagsim.links(model.graph(1)))
    3
    """
    if not isinstance(result, np.ndarray):
        if cell_dims(dataset := _opened(result)):
            return cell_links(dataset, near_misses, pairs)
        return (pair_table if pairs else link_table)(from_dataset(dataset), near_misses)
    if near_misses or pairs:
        what = "shares of pairs" if pairs else "near misses"
        raise InputError(f"A bare graph has no {what}. Give the whole result of discover.")
    return graph_table(result)


def compare(first: DatasetOrPath, second: DatasetOrPath) -> pd.DataFrame:
    """Test which links differ between two periods, seasons or groups. `plot` draws the table.

    Parameters
    ----------
    first, second
        Results of `discover` with `effects`, or the paths of saved ones. They must have the same
        variables, and should share no windows.

    Returns
    -------
    pandas.DataFrame
        A row for each link of either graph, lowest p first: `cause`, `effect`, `lag`; the
        `difference` in its direct effect, second less first; `difference_low` and
        `difference_high`, the ends of a 90% interval; `p_value`; the effect in the `first` and the
        `second`, estimated as if both had the link; and `p_corrected` for the number of rows.

    Examples
    --------
    >>> import bagsim
    >>> def result(effect):
    ...     model = bagsim.Model([(0, 1, 1, effect)], [1.0, 1.0], [False, False], [0, 1])
    ...     return bagsim.discover(model.simulate(500), tau_max=1, method="boss", effects=0)
    >>> changes = bagsim.compare(result(0.8), result(0.3))
    >>> changes[["cause", "effect", "difference"]][:1].round(1).values.tolist()
    [['X0', 'X1', -0.5]]
    """
    results = [from_dataset(_opened(one)) for one in (first, second)]
    table = pd.DataFrame(compare_results(*results))
    for message in unlike_settings(*results):
        warnings.warn(message, BagsimWarning, stacklevel=2)
    return table


def plot(
    result_or_summary: DatasetOrPath | pd.DataFrame,
    figure: str | None = None,
    *,
    x: str | None = None,
    ax: "Axes | None" = None,
    size: float | tuple[float, float] | None = None,
    labels: Mapping[Any, str] | None = None,
    positions: Mapping[Any, Sequence[float]] | None = None,
    **where: Any,
) -> "Figure":
    """A figure of a result or a study. No window opens, and no matplotlib setting changes.

    Parameters
    ----------
    result_or_summary
        Of `discover`, or of `run` or `open_results`; the path of a store or a saved result; or
        the table of `scores` or `compare`.
    figure
        By default the "graph" of a result, the "pr_curves" of a benchmark and the "scatter" of a
        calibration. "unrolled" is the graph unrolled in time, and docs/python.md lists the
        others. The name of a score, such as "f1", draws it with a line for each method.
    x
        What a score is drawn against: a swept key, "alpha", "replicas" or another score.
    ax
        Draw on these axes, in your own fonts. A figure of several panels takes none.
    size
        The width in inches, or (width, height). Text keeps its size.
    labels
        Your texts for the names of variables, methods, cases, keys and scores, and for "title".
    positions
        For the "graph": each variable's (x, y) by its name, in the data coordinates of the axes.
    **where
        Labels to select first, such as `alpha=0.05` or `length=500`. A figure of one α or one
        setting otherwise takes the α nearest 0.01 and the first setting, and names them. For a
        score, each label in a list gets a line.

    Examples
    --------
    >>> import bagsim
    >>> result = bagsim.discover(bagsim.random_model(variables=3).simulate(300), tau_max=2)
    >>> bagsim.plot(result).savefig("graph.png")
    >>> summary = bagsim.open_results("quickstart.zarr")
    >>> bagsim.plot(summary, "reliability", alpha=0.01).axes[0].get_title()
    'Reliability'
    >>> bagsim.plot(summary, "f1", x="alpha", size=3.3, labels={"f1": "F₁"}).savefig("f1.pdf")
    """
    from bagsim.report.layout import Layout

    source = result_or_summary
    source = source if isinstance(source, pd.DataFrame) else _opened(source)
    given = {"x": x, "ax": ax, "size": size, "labels": labels, "positions": positions}
    asked: dict[str, Any] = {key: value for key, value in given.items() if value is not None}
    if isinstance(source, xr.Dataset):  # a swept option of the user's keeps its name
        where |= {key: asked.pop(key) for key in list(asked) if key in source.dims}
    x = asked.pop("x", None)
    for key, name in (("figure", figure), ("x", x)):
        if not isinstance(name, str | None):
            raise InputError(f"{key} should be a name, and not {name!r}.")
    layout = Layout(**asked)
    if isinstance(source, pd.DataFrame) and "difference_low" in source:
        from bagsim.report.discovery.answers import comparison_figure

        if figure or x or where or positions is not None:
            raise InputError(
                "The table of compare has one figure, which takes ax, size and labels."
            )
        return comparison_figure(source, layout)
    if isinstance(source, pd.DataFrame) or _is_summary(source):
        return _plot_study(source, figure, x, where, layout)
    if x is not None:
        raise InputError("x is for the scores of an experiment, and this is a result of discover.")
    if cell_dims(source := _selected(source, where)):
        from bagsim.report.many.figures import many_figure

        return many_figure(source, figure, layout)
    from bagsim.report.discovery.figures import result_figure

    return result_figure(from_dataset(one_cell(source)), figure, layout)


def _plot_study(
    scores: xr.Dataset | pd.DataFrame,
    name: str | None,
    x: str | None,
    where: dict[str, Any],
    layout: "Layout",
) -> "Figure":
    """Draw a score on one pair of axes, or one of a report's figures."""
    from bagsim.report.study import study_of
    from bagsim.report.study.figures import FIGURES, study_figure
    from bagsim.report.study.score_plot import score_figure

    if layout.positions is not None:
        raise InputError("positions places the nodes in the graph of a result of discover.")
    is_table = isinstance(scores, pd.DataFrame)
    if name is None and x is not None:
        raise InputError(f'Name the score to draw against {x}, as in plot(…, "f1", x={x!r}).')
    is_single = is_table or x is not None or layout.has_one_panel
    if name in (None, "pr_curves") and is_single and x is None and "precision" in scores:
        return score_figure(scores, "precision", "recall", where, layout)
    if isinstance(scores, pd.DataFrame):
        return score_figure(scores, str(name), x, where, layout)
    if name in scores.data_vars and (is_single or name not in FIGURES):
        return score_figure(scores, str(name), x, where, layout)
    if x is not None and name in FIGURES:
        raise InputError(f"The figure {name!r} has its own axes. x goes with the name of a score.")
    return study_figure(study_of(_selected(scores, where)), name, layout)


def write_report(
    result_or_store: DatasetOrPath,
    directory: str | os.PathLike[str],
    *,
    aggregation: str | Sequence[str] | None = None,
    overwrite: bool = False,
    tables_only: bool = False,
) -> Path:
    """Write a self-contained page with its figures and tables, and return its path.

    Parameters
    ----------
    result_or_store
        A result of `discover` gives the folder of `bagsim discover -o`. The path of a store or an
        archive, a list of them, or a summary gives that of `bagsim report`.
    directory
        New or empty. The report of a store may also bring itself up to date.
    aggregation
        For a store: score its votes under this rule, or these rules.
    overwrite
        Replace an earlier result or another report there. Other files are left alone.
    tables_only
        For a store or a summary: draw no figures, which take most of the time.

    Examples
    --------
    >>> import bagsim
    >>> result = bagsim.discover(bagsim.random_model(variables=3).simulate(300), tau_max=2)
    >>> print(bagsim.write_report(result, "found"))
    found/index.html
    """
    folder = Path(directory)
    if isinstance(result_or_store, list | tuple):
        return report_store(result_or_store, folder, aggregation, overwrite, tables_only)
    if isinstance(result_or_store, str | os.PathLike) and not _saved_dataset(Path(result_or_store)):
        return report_store([result_or_store], folder, aggregation, overwrite, tables_only)
    if aggregation is not None:
        raise InputError(
            "aggregation needs the votes, so it goes with the path of a store. For a result, give "
            "it to discover."
        )
    dataset = _opened(result_or_store)
    if _is_summary(dataset):
        from bagsim.report.study import study_of
        from bagsim.report.study.folder import write_folder as write_study

        study = study_of(dataset)
        return write_study(lambda: study, folder, study.digest(), overwrite, tables_only)
    if tables_only:
        raise InputError("tables_only is for an experiment. A result's table is links(result).")
    if cell_dims(dataset):
        from bagsim.report.many.folder import write_folder as write_many

        return write_many(dataset, folder, overwrite)
    from bagsim.report.discovery.folder import write_folder

    return write_folder(AnnotatedResult.of(dataset), folder, overwrite)


def report_store(
    paths: Sequence[str | os.PathLike[str]],
    folder: Path | None,
    aggregation: str | Sequence[str] | None,
    overwrite: bool,
    tables_only: bool,
) -> Path:
    """Write the report of stores, by default beside the first. Return the path of index.html."""
    from bagsim.api.stores import checked_rules, read_summary
    from bagsim.report.study import Study
    from bagsim.report.study.folder import write_folder
    from bagsim.study.store.opening import open_stores

    store, rules = open_stores(paths), checked_rules(aggregation)
    named = [path if path.stem else path.resolve() for path in map(Path, paths)]
    return write_folder(
        lambda: Study(read_summary(store, rules), store.experiment, store),
        folder or named[0].with_name("-".join([*(path.stem for path in named), *rules, "report"])),
        " ".join([store.id, *rules]),
        overwrite,
        tables_only,
    )


def to_tigramite(result: xr.Dataset) -> dict[str, Any]:
    """A result of `discover` as `graph`, `val_matrix`, `link_frequency` and `var_names`.

    `val_matrix` is the signed strength and `link_frequency` the confidence, which applies
    `link_width` in `tigramite.plotting.plot_graph`. Lags count from 0 and both ends follow
    `var_names`, whatever was selected: a link that was left out is absent.

    Examples
    --------
    >>> import bagsim
    >>> result = bagsim.discover(bagsim.random_model(variables=3).simulate(300), tau_max=2)
    >>> bagsim.to_tigramite(result.sel(lag=[1, 2]))["graph"].shape
    (3, 3, 3)
    """
    whole = from_dataset(_opened(result))
    if whole.choices:
        raise InputError(
            f"The result has several choices. Pick one: result.sel({whole.choices[0][0]})."
        )
    if whole.alphas:
        raise InputError("The result has several alpha values. Pick one: result.sel(alpha=0.01).")
    return {
        "graph": whole["graph"],
        "val_matrix": np.nan_to_num(whole["strength"]),
        "link_frequency": np.nan_to_num(whole["confidence"], nan=1.0),
        "var_names": list(whole.names),
    }


def _opened(source: DatasetOrPath) -> xr.Dataset:
    """Return the Dataset itself, or load it from the path of a store or of a saved result."""
    if isinstance(source, xr.Dataset):
        return one_cell(source)
    if isinstance(source, list | tuple):
        from bagsim.api.stores import open_results

        return open_results(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            "Give the Dataset that discover, run or open_results returned, or the path of a store "
            f"or a saved result. This is of type {type(source).__name__}."
        )
    if not (path := _saved_dataset(Path(source))):
        from bagsim.api.stores import open_results

        return open_results(source)
    try:
        return xr.load_dataset(path, engine="zarr" if path.is_dir() else None)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path} as a saved result, in Zarr or NetCDF.") from error


def _saved_dataset(path: Path) -> Path | None:
    """Return the path of a saved Dataset, which may be in a folder of `discover`; else None."""
    from bagsim.study.store.archive import is_archive

    if is_archive(path):
        return None
    if path.is_file() or (path / "graph").is_dir() or (path / "models").is_dir():
        return path
    return path / "result.zarr" if (path / "result.zarr").is_dir() else None


def _is_summary(dataset: xr.Dataset) -> bool:
    return "planned_models" in dataset.attrs


def _selected(dataset: xr.Dataset, where: dict[str, Any]) -> xr.Dataset:
    """Select labels, with an error that lists the choices if one is unknown."""
    for key, labels in where.items():
        key = "method" if key == "base_method" and key in dataset.coords else key
        if key not in dataset.indexes:
            raise unknown_name("dim", key, map(str, dataset.indexes))
        try:
            dataset = dataset.sel({key: labels})
        except (KeyError, ValueError, TypeError):
            known = ", ".join(map(str, dataset[key].values.tolist()))
            raise InputError(f"There is no {key} = {labels!r}. Choose from: {known}.") from None
    return dataset
