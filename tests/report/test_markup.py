import html
import re

import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt

from bagsim import InputError, format_table

NAMES = ["a_b & 50% {#1}", r"\input{x} ~^$", "[x](y) | *z* <b>", "=1+1", "τ-max --"]


def test_markdown_shows_names_as_they_are():
    text = format_table(pd.DataFrame({"a|b": NAMES, "n": range(5)}), "markdown")
    cells = re.findall(r"<t[hd] .*?>(.*)</t[hd]>", MarkdownIt().enable("table").render(text))
    assert cells[::2] == [html.escape(name) for name in ["a|b", *NAMES]]


def test_latex_escapes_names_and_keeps_the_caption_in_its_comment():
    table = pd.DataFrame({"case": NAMES})
    table.attrs["caption"] = "one\n\\input{two}"
    lines = format_table(table, "latex").splitlines()
    assert lines[0].startswith("% one") and lines[1] == r"\begin{tabular}{l}"
    assert [line.removesuffix(r" \\") for line in lines[5:-2]] == [
        r"a\_b \& 50\% \{\#1\}",
        r"\textbackslash{}input\{x\} \textasciitilde{}\textasciicircum{}\$",
        r"{[}x{]}(y) \textbar{} {*}z{*} $<$b$>$",
        "=1+1",
        r"$\tau$-max -{}-",
    ]


def test_errors_join_their_values_with_enough_decimals():
    numbers = {"mean": [0.00123, -0.5, np.nan], "se": [0.00004, np.nan, np.nan]}
    table = pd.DataFrame(numbers | {"p_value": [np.nan, 1e-9, 0.0456]})
    assert format_table(table, "latex").splitlines()[4:7] == [
        r"0.00123 $\pm$ 0.00004 &  \\",
        r"$-$0.50000 & $<$ 0.001 \\",
        r" & 0.046 \\",
    ]


def test_csv_holds_no_formula():
    assert format_table(pd.DataFrame({"a": ["=1+1"], "b": [-1.0]}), "csv") == "a,b\n'=1+1,-1\n"
    with pytest.raises(InputError, match="latex"):
        format_table(pd.DataFrame(), "tex")
