"""Write a DataFrame as plain text, CSV, Markdown or LaTeX. Users' text stays text in each."""

import re
from collections.abc import Callable
from typing import Any

import pandas as pd
from rich.cells import cell_len, set_cell_size

from bagsim.errors import InputError, unknown_name
from bagsim.report.progress import printable

Rows = list[list[str]]  # the heading, and then the body

_FORMULA_SIGNS = ("=", "+", "-", "@")
# From α to ω, as LaTeX names them. It has no omicron.
_GREEK = (
    *("alpha", "beta", "gamma", "delta", "varepsilon", "zeta", "eta", "theta", "iota", "kappa"),
    *("lambda", "mu", "nu", "xi", "mathrm{o}", "pi", "rho", "varsigma", "sigma", "tau", "upsilon"),
    *("varphi", "chi", "psi", "omega"),
)
_LATEX = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {sign: f"{{{sign}}}" for sign in "[]*`"}  # these would join what stands before them
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": "$<$", ">": "$>$", "|": r"\textbar{}", "±": r"$\pm$", "−": "$-$", "≤": r"$\le$"}
    | {"≥": r"$\ge$", "→": r"$\to$", "Δ": r"$\Delta$", "Σ": r"$\Sigma$", "×": r"$\times$"}
    | {chr(ord("α") + place): f"$\\{name}$" for place, name in enumerate(_GREEK)}
)


def format_table(table: pd.DataFrame, form: str = "text") -> str:
    """A table, such as that of `leaderboard`, as text to print or to put in a paper.

    Parameters
    ----------
    table
        Any DataFrame; its index is left out. A column `x_se` joins `x` as "0.812 ± 0.004", and `se`
        joins `mean`. A `caption` in its attrs stands above it, and in LaTeX as a comment.
    form
        "text", "markdown", "latex" (a tabular for the package booktabs), or "csv", which keeps
        each column and more digits.

    Examples
    --------
    >>> import bagsim, pandas
    >>> table = pandas.DataFrame({"case": ["my_lasso"], "mean": [0.8124], "se": [0.0041]})
    >>> print(bagsim.format_table(table, "latex").splitlines()[4])
    my\\_lasso & 0.812 $\\pm$ 0.004 \\\\
    """
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"format_table takes a DataFrame, and not a {type(table).__name__}.")
    if form not in FORMS:
        raise unknown_name("form", form, FORMS)
    if form == "csv":
        return csv_text(table)
    columns = _as_text(table)
    rows = [[*columns], *map(list, zip(*columns.values(), strict=True))]
    numeric = [_holds_numbers(table.rename(columns=str)[name]) for name in columns]
    safe = [[printable(cell) for cell in row] for row in rows]
    return _WRITERS[form](safe, numeric, printable(str(table.attrs.get("caption", ""))))


def escape_formula(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if text.lstrip().startswith(_FORMULA_SIGNS) else text


def csv_text(table: pd.DataFrame, digits: int = 10) -> str:
    """Return a table as CSV, with `escape_formula` applied to its text but not its numbers."""

    def escaped(cell: Any) -> Any:
        return escape_formula(cell) if isinstance(cell, str) else cell

    table = table.rename(columns=escaped)
    for name in table.select_dtypes(["object", "string", "category"]):
        table[name] = table[name].map(escaped)
    return table.to_csv(index=False, lineterminator="\n", float_format=f"%.{digits}g")


def _holds_numbers(column: pd.Series) -> bool:
    """Whether a column is numeric, or holds text such as "-0.012 ± 0.004", apart from gaps."""
    if pd.api.types.is_numeric_dtype(column):
        return True
    cells = {str(cell) for cell in column} - {"", "missing"}
    return bool(cells) and all(re.fullmatch(r"[+-]?[\d.]+( (±|to) [+-]?[\d.]+)?", c) for c in cells)


def _as_text(table: pd.DataFrame) -> dict[str, list[str]]:
    """Return the columns as text, with each standard error beside its value."""
    table = table.rename(columns=str)
    errors = {name: "se" if name == "mean" else f"{name}_se" for name in table}
    errors = {name: error for name, error in errors.items() if error in table}
    columns = {}
    for name in (name for name in table if name not in errors.values()):
        if name in errors:
            columns[name] = _with_errors(table[name], table[errors[name]])
        else:
            columns[name] = [_cell(name, value) for value in table[name]]
    return columns


def _cell(column: str, value: Any) -> str:
    if pd.isna(value) is True:
        return ""
    if column == "p_value":
        return "< 0.001" if value < 0.001 else f"{value:.3f}"
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return str(value)


def _with_errors(values: pd.Series, errors: pd.Series) -> list[str]:
    """Use three decimals, or as many more as it takes to show the smallest error."""
    smallest, decimals = errors[errors > 0].min(), 3
    while smallest < 10**-decimals / 2 and decimals < 9:
        decimals += 1
    texts = (["" if pd.isna(x) else f"{x:z.{decimals}f}" for x in xs] for xs in (values, errors))
    return [" ± ".join(filter(None, pair)) for pair in zip(*texts, strict=True)]


def _text(rows: Rows, numeric: list[bool], caption: str) -> str:
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(set_cell_size, row, widths)).rstrip() for row in rows]
    return "\n".join([caption] * bool(caption) + lines) + "\n"


def _markdown(rows: Rows, numeric: list[bool], caption: str) -> str:
    def escaped(text: str) -> str:
        return re.sub(r"[\\`*_\[\]<>|&~$#@^]", r"\\\g<0>", text)

    lines = [[escaped(cell) for cell in row] for row in rows]
    lines.insert(1, ["--:" if right else ":--" for right in numeric])
    above = f"{escaped(caption)}\n\n" if caption else ""
    return above + "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _latex(rows: Rows, numeric: list[bool], caption: str) -> str:
    def escaped(text: str, is_number: bool) -> str:
        text = re.sub("^-", "−", text) if is_number else text
        return re.sub("-(?=-)", "-{}", text.translate(_LATEX))  # or "-->" would get a dash

    heading, *body = (" & ".join(map(escaped, row, numeric)) + r" \\" for row in rows)
    sides = "".join("r" if right else "l" for right in numeric)
    lines = [f"% {caption}"] * bool(caption) + [rf"\begin{{tabular}}{{{sides}}}", r"\toprule"]
    return "\n".join([*lines, heading, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"]) + "\n"


_WRITERS: dict[str, Callable[[Rows, list[bool], str], str]] = {
    "text": _text,
    "markdown": _markdown,
    "latex": _latex,
}
FORMS = (*_WRITERS, "csv")
