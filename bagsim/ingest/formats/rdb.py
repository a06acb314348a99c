"""rdb, the tab-separated text of the US Geological Survey. A row of widths follows the names."""

import io
import re

import pandas as pd

from bagsim.data.messages import Remarks, listed
from bagsim.ingest.cells import GAPS
from bagsim.ingest.table import Table

_WIDTHS = rb"(?im)^([^#\n][^\n]*)\n(?:\d*[sdn]\t)+\d*[sdn]\r?$"
_CODES = re.compile(r".*_cd|site_no|ts_id|station_nm|loc_web_ds")
# Words that stand in place of a value, such as for ice or for broken equipment.
_OUTAGES = ("Ice", "Eqp", "Ssn", "Bkw", "Dis", "Dry", "Fld", "Mnt", "Pr", "Rat", "Tst", "Zfl")
_ZONES = {"A": 4, "E": 5, "C": 6, "M": 7, "P": 8, "AK": 9, "H": 10}  # hours behind UTC in winter


def is_rdb(text: bytes) -> bool:
    """Known by its content, because the survey's downloads seldom carry the suffix."""
    first = re.search(rb"(?m)^[^#\r\n]", text)
    return first is not None and bool(re.compile(_WIDTHS).match(text, first.start()))


def read_rdb(text: bytes, source: str, wanted: set[str | None], remarks: Remarks) -> Table:
    """A download of several sites has a block for each. They are matched on their times."""
    heads = list(re.finditer(_WIDTHS, text))
    ends = [head.start() for head in heads[1:]] + [len(text)]
    blocks = [_block(text, head, end) for head, end in zip(heads, ends, strict=True)]
    if any(map(_repeats_an_hour, blocks)):
        remarks.notes.append(f"The clocks go back in {source}, so its times are read in UTC.")
        blocks = list(map(_in_utc, blocks))
    is_stacked = all(block.columns.equals(blocks[0].columns) for block in blocks)
    if is_stacked:
        blocks = [pd.concat(blocks)]
    codes = [name for block in blocks for name in block if _is_code(block[name], wanted)]
    if codes:
        remarks.notes.append(f"Left out of {source} as codes: {listed(dict.fromkeys(codes))}.")
    blocks = [block.drop(columns=codes, errors="ignore") for block in blocks]
    if is_stacked:
        lines = blocks[0].index
        return Table(blocks[0].reset_index(drop=True), source, lambda row: f"line {lines[row]}")
    frame = blocks[0]
    for block in blocks[1:]:
        frame = frame.merge(block, how="outer")
    return Table(frame, source)


def _block(text: bytes, head: re.Match[bytes], end: int) -> pd.DataFrame:
    """The rows below one header, indexed by their lines."""
    names = head[1].decode().strip().split("\t")
    first = text.count(b"\n", 0, head.end()) + 1
    lines = enumerate(text[head.end() : end].split(b"\n"), start=first)
    rows = {number: line for number, line in lines if line.strip() and line[:1] != b"#"}
    return pd.read_csv(
        io.BytesIO(b"\n".join(rows.values())),
        sep="\t",
        names=names,
        dtype={name: str for name in names if _CODES.fullmatch(name)},
        na_values=[*GAPS, *_OUTAGES],
        keep_default_na=False,
        low_memory=False,
    ).set_axis(list(rows))


def _repeats_an_hour(frame: pd.DataFrame) -> bool:
    """Local times do so each autumn, and only the zone tells the two apart."""
    if not {"datetime", "tz_cd"} <= set(frame):
        return False
    return bool(frame.drop_duplicates(["datetime", "tz_cd"])["datetime"].duplicated().any())


def _in_utc(frame: pd.DataFrame) -> pd.DataFrame:
    offsets = {
        f"{zone}{season}T": f"-{hours - (season == 'D'):02}:00"
        for zone, hours in _ZONES.items()
        for season in "SD"
    }
    return frame.assign(datetime=frame["datetime"] + frame["tz_cd"].map(offsets).fillna(""))


def _is_code(column: pd.Series, wanted: set[str | None]) -> bool:
    """Sites and parameters stay if there are several, because they then tell the rows apart."""
    name = str(column.name)
    is_key = name in ("site_no", "parameter_cd") and column.nunique() > 1
    return bool(_CODES.fullmatch(name)) and name not in wanted and not is_key
