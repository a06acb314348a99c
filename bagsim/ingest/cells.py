"""What one cell of text holds: a number, a time, a gap or a word."""

import re
from collections.abc import Iterable
from enum import Enum, auto
from unicodedata import normalize

from bagsim.ingest.periods import as_period

_GAP_WORDS = ("NA", "N/A", "#N/A", "#NA", "<NA>", "N.A.", "NaN", "-NaN", "NaT", "Null", "None")
GAPS = frozenset(
    {"", "-", "--", "---", "–", "—", ".", "..", "...", "…", ":", "?"}
    | {"*" * length for length in range(3, 9)}
    | {spelling for word in _GAP_WORDS for spelling in (word, word.lower(), word.upper())}
)

# English and German, each by its first three letters.
_MONTH_NAMES = (
    "january januar|february februar|march märz mrz|april|may mai|june juni|july juli|august|"
    "september sept|october oktober|november|december dezember"
)
MONTHS = {
    spelling: number
    for number, names in enumerate(_MONTH_NAMES.split("|"), start=1)
    for name in names.split()
    for spelling in (name, name[:3])
}

CLOCK = r"\d{1,2}:\d\d"
_TIME = re.compile(
    rf"""(?:[a-z]+,?\ )?                                    # a weekday
    (?: \d{{1,4}} ([-/.])\ ? \d{{1,2}} \1\ ? \d{{1,4}}      # 2020-01-31, 31.1.20
      | \d{{4}} [-/年] \d{{1,2}} (?:月\d*日?)? | \d{{1,2}} [-/] \d{{4}}
      | \d{{4}} [-\ :]? [qmw] \d{{1,2}} | q[1-4] [-\ /]? \d{{4}}
      | (?:\d+[a-z]{{0,2}}[-/.\ ]*)? (?:{"|".join(MONTHS)}) [-/.,\ ]* \d[-/,\ \dstndrh]*
      | \d{{8}} (?=[t\ ])
    ) (?:[t\ ,_]+\d.*)? | {CLOCK}.*""",
    re.IGNORECASE | re.VERBOSE,
)
_NUMBERS = {
    mark: re.compile(
        rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?:[{group}\s'\u2019]\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[ed][-+]?\d+)?|[-+]?inf(?:inity)?",
        re.IGNORECASE,
    )
    for mark, group in ((".", ","), (",", "."))
}
_PLAIN = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_ORNAMENTS = re.compile(r"^'|[$€£¥]\s*|\s*[$€£¥%]$")
_FLAGGED = re.compile(
    r"(:|[-+−]?[\d.,\s]*\d)(?:\s+[bcdefinprsuzEPR@]{1,4}|\s*\([A-Za-z]\)|\s*[*#]+)"
)


class Kind(Enum):
    GAP = auto()
    NUMBER = auto()
    TIME = auto()
    WORD = auto()


def kind_of(cell: str, codes: Iterable[str] = ()) -> Kind:
    cell = cell.strip()
    if cell in GAPS or cell in codes:
        return Kind.GAP
    if to_number(cell, ".") is not None or to_number(cell, ",") is not None:
        return Kind.NUMBER
    return Kind.TIME if _TIME.fullmatch(cell) or as_period(cell) else Kind.WORD


def to_number(cell: str, decimal: str) -> float | None:
    """The number in a cell that may group its thousands, or carry a currency or percent sign."""
    if plain := _PLAIN.fullmatch(cell):  # the quick way, for most cells
        if decimal == "." or not plain[1]:
            return float(cell)
        if len(plain[1]) != 4:
            return None
    text = _ORNAMENTS.sub("", normalize("NFKC", cell).strip()).replace("−", "-")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    if not _NUMBERS[decimal].fullmatch(text):
        return None
    text = re.sub(rf"[^-+\w{decimal}]", "", text)
    return float(text.replace(decimal, ".").lower().replace("d", "e"))


def evident_decimal(cells: Iterable[str]) -> str | None:
    """The decimal mark of most of the cells that can be read in one way only."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        marks = [mark for mark in votes if to_number(cell, mark) is not None]
        if len(marks) == 1:
            votes[marks[0]] += 1
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def is_two_numbers(cell: str) -> bool:
    """Whether the decimal mark decides the value, as in 1,234."""
    point, comma = to_number(cell, "."), to_number(cell, ",")
    return point is not None and comma is not None and point != comma


def without_flag(cell: str) -> str:
    """The value in a cell that a statistics office has flagged: 3.1 p, 3.1(E), 3.1* or : c."""
    flagged = _FLAGGED.fullmatch(cell.strip())
    return flagged[1] if flagged else cell
