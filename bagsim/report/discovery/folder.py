"""Write the folder of `bagsim discover -o`: the result, its tables, figures and page."""

import re
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bagsim.analysis.choices import choice_text
from bagsim.analysis.result import OF_FIT, Result
from bagsim.errors import BagsimError, InputError
from bagsim.report.discovery import AnnotatedResult
from bagsim.report.discovery.effects import effect_table, has_effects, readable_effects
from bagsim.report.discovery.links import (
    link_table,
    near_misses_are,
    pair_table,
    readable,
    readable_misses,
    readable_pairs,
    to_csv,
    to_json,
    variable_table,
)
from bagsim.report.pages import OVERWRITE, list_writable_folder, render

if TYPE_CHECKING:
    import xarray as xr

_PARTIAL_PREFIX = ".bagsim-partial-"  # only a killed run leaves one behind


def check_folder(folder: Path, overwrite: bool) -> None:
    """Raise InputError unless the folder is new, empty, or holds a result that may be replaced."""
    held = list_writable_folder(folder)
    if {"result.zarr", "result.json"} <= held:
        if not overwrite:
            raise InputError(
                f"{folder} holds an earlier result. Choose another folder, or {OVERWRITE}."
            )
    elif any(not name.startswith(_PARTIAL_PREFIX) for name in held):
        raise InputError(
            f"{folder} holds files that are not a result of bagsim discover. "
            "Choose a new or an empty folder."
        )


def write_folder(annotated: AnnotatedResult, folder: Path, overwrite: bool = False) -> Path:
    """Write all files, and return the path of index.html."""
    with staged(folder, overwrite) as stage:
        _write_files(annotated, stage)
    return folder / "index.html"


@contextmanager
def staged(folder: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a folder to write to. Its files replace an earlier result once they are complete."""
    check_folder(folder, overwrite)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=_PARTIAL_PREFIX, dir=folder) as stage:
            yield Path(stage)
            _remove_earlier(folder)
            for path in Path(stage).iterdir():
                path.rename(folder / path.name)
    except OSError as error:
        raise BagsimError(f"Could not write to {folder}: {error.strerror or error}.") from error


def _write_files(annotated: AnnotatedResult, folder: Path) -> None:
    result = annotated.result
    tables = {"links.csv": to_csv(link_table(result))}
    if has_effects(result.choices[0][1] if result.choices else result):
        tables["effects.csv"] = to_csv(effect_table(result))
    for name, table in tables.items():
        write_csv(table, folder / name)
    (folder / "result.json").write_text(to_json(annotated), encoding="utf-8")
    write_zarr(annotated.to_dataset().assign_attrs(annotated.metadata()), folder / "result.zarr")
    (_write_choices_page if result.choices else write_page)(annotated, folder)


def write_csv(table: str, path: Path) -> None:
    # Without a byte-order mark, spreadsheets read UTF-8 in the local code page.
    path.write_text(table, encoding="utf-8" if table.isascii() else "utf-8-sig")


def write_zarr(dataset: "xr.Dataset", path: Path) -> None:
    result = dataset.copy()
    # Zarr 3 specifies strings of variable length only.
    for key, variable in list(result.variables.items()):
        if variable.dtype.kind == "U":
            result[key] = (variable.dims, variable.values.astype(object), variable.attrs)
    with warnings.catch_warnings():
        # Without consolidated metadata, xarray warns each time that the result is opened.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        result.to_zarr(path, mode="w-", zarr_format=3)


def _remove_earlier(folder: Path) -> None:
    from bagsim.report.discovery.figures import FIGURES

    pictures = rf"({'|'.join(FIGURES)})(-alpha-[\d.e-]+)?\.(png|pdf)"
    ours = rf"result\.(zarr|json)|(links|effects)\.csv|index\.html|{pictures}"
    ours += r"|(shares|(map|timeline)-\d)\.(png|pdf)"  # those of many series
    for path in list(folder.iterdir()):
        if not re.fullmatch(ours, path.name):
            continue
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()


def write_page(annotated: AnnotatedResult, folder: Path) -> None:
    """Write index.html, and each of its pictures as PNG and PDF."""
    result = annotated.result
    from bagsim.report.style import style  # matplotlib is slow to import

    with style(result.names):
        sections = [_section(part, alpha, folder) for alpha, part in result.by_alpha().items()]
    page = render(
        "result.html",
        annotated=annotated,
        sources=[Path(file).name for file in annotated.files],
        bagged=result.is_bagged,
        posterior="chains" in result.attrs,
        sections=sections,
        variables=variable_table(result),
        near_misses=near_misses_are(result),
        has_probability="probability" in result.arrays,
        settings=_settings(annotated.settings),
    )
    (folder / "index.html").write_text(page, encoding="utf-8", errors="replace")


def _write_choices_page(annotated: AnnotatedResult, folder: Path) -> None:
    from bagsim.report.discovery.figures import FIGURES
    from bagsim.report.layout import Layout
    from bagsim.report.style import save, style

    result, record = annotated.result, FIGURES["robustness"]
    with style(result.names):
        picture = save(record.draw(result, Layout()), folder / record.name)
    page = render(
        "choices.html",
        annotated=annotated,
        record=record,
        picture=picture,
        sections=[
            (choice_text(labels), readable(link_table(part)), readable_effects(part))
            for labels, part in result.choices
        ],
        settings=_settings(annotated.settings),
    )
    (folder / "index.html").write_text(page, encoding="utf-8", errors="replace")


def _section(result: Result, alpha: float | None, folder: Path) -> dict[str, Any]:
    from bagsim.report.discovery.figures import FIGURES
    from bagsim.report.style import save

    suffix = "" if alpha is None else f"-alpha-{alpha}"
    return {
        "alpha": alpha,
        "figures": [
            (record, save(record.draw(result), folder / f"{record.name}{suffix}"))
            for record in FIGURES.values()
            if record.reported and record.applies(result)
        ],
        "links": readable(link_table(result)),
        "near_misses": readable_misses(result),
        "effects": readable_effects(result),
        "fit": _fit(result),
        "pairs": readable_pairs(pair_table(result).query("cause != effect")),
    }


def _fit(result: Result) -> pd.DataFrame:
    """A row for each variable. A result that was saved by an earlier version has none."""
    columns = [result.arrays.get(key, np.full(len(result.names), np.nan)) for key in OF_FIT]
    rows = [
        (name, f"{share:.0%}", "" if np.isnan(left) else f"{left:+.2f}")
        for name, share, left in zip(result.names, *columns, strict=True)
        if not np.isnan(share)
    ]
    return pd.DataFrame(
        rows, columns=["variable", "variance explained", "residual autocorrelation"]
    )


def _settings(settings: dict[str, Any]) -> pd.DataFrame:
    rows = [
        (key, ", ".join(map(str, value)) if isinstance(value, list) else str(value))
        for key, value in settings.items()
    ]
    return pd.DataFrame(rows, columns=["setting", "value"])
