"""What one cell of text holds (a number, a time, a gap or a word), and the names of columns."""

import re
from collections.abc import Iterable, Sequence
from datetime import date
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple
from unicodedata import normalize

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

MONTH_ABBREVIATIONS = [names[:3].title() for names in _MONTH_NAMES.split("|")]
# In a date, also French, Spanish, Italian, Portuguese and Dutch. In a name, these may be words.
_OTHER_MONTHS = (
    "janvier janv enero ene gennaio gen janeiro januari|"
    "février fevrier févr fevr fév fev febrero febbraio fevereiro februari|"
    "mars marzo março maart mrt|avril avr abril abr aprile|mayo maggio mag maio mei|"
    "juin junio giugno giu junho|juillet juil julio luglio lug julho|"
    "août aout agosto ago augustus|septembre septiembre settembre setembro set|"
    "octobre octubre ottobre ott outubro out|novembre noviembre novembro|"
    "décembre decembre déc diciembre dic dicembre dezembro"
)
MONTHS_IN_DATES = MONTHS | {
    name: number
    for number, names in enumerate(_OTHER_MONTHS.split("|"), start=1)
    for name in names.split()
}

CLOCK = r"\d{1,2}:\d\d"
_TIME = re.compile(
    rf"""(?:[a-z]+,?\ )?                                    # a weekday
    (?: \d{{1,4}} ([-/.])\ ? \d{{1,2}} \1\ ? \d{{1,4}}      # 2020-01-31, 31.1.20
      | \d{{4}} [-/年] \d{{1,2}} (?:月\d*日?)? | \d{{1,2}} [-/] \d{{4}}
      | \d{{4}} [-\ :]? [qmw] \d{{1,2}} | q[1-4] [-\ /]? \d{{4}}
      | (?:\d+[a-z]{{0,2}}[-/.\ ]*)? (?:{"|".join(MONTHS)}) [-/.,\ ]* \d[-/,\ \dstndrh]*
      | (?:\d\d?[-/.\ ]*(?:de\ )?)? (?:{"|".join(MONTHS_IN_DATES)})
        [-/.,\ ]* (?:de\ )? (?:19|20)\d\d
      | [12]\d{{3}} [-/._\ ]* (?:{"|".join(MONTHS_IN_DATES)}) \.?  # 2021Jan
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

WEEKS = 53
# How many parts a year may have under each mark. A column has the fewest that hold its labels:
# KW is a Dutch quarter and a German week.
_MARKS = {
    "q|qtr|quarter|quartal|k|kv|kvartal|kwartaal|t|trim|trimestre": (4,),
    "h|half|hj|halbjahr|s|sem|semester|semestre": (2,),
    "w|wk|week|woche": (WEEKS,),
    "kw": (4, WEEKS),
    ":": (4, 12),
}
_PARTS = {mark: parts for marks, parts in _MARKS.items() for mark in marks.split("|")}
_ROMAN = ("i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x", "xi", "xii")
_YEAR, _GAP = r"(?P<year>1[5-9]\d\d|2[0-2]\d\d)", r"[-_/.: ]{0,2}"
_MARK, _PART = r"(?P<mark>[a-z]+)", r"(?P<part>\d\d?)(?:st|nd|rd|th|er|e)?"
_SPELLINGS = [
    re.compile(spelling)
    for spelling in (
        _GAP.join((_YEAR, _MARK, _PART)),
        _GAP.join((_YEAR, _PART, _MARK)),
        _GAP.join((_MARK, _PART, _YEAR)),
        _GAP.join((_PART, _MARK, _YEAR)),
        rf"{_YEAR}(?P<mark>:){_PART}",
        rf"{_YEAR}[-_/.: ](?P<roman>[ivx]+)",
        rf"(?P<roman>[ivx]+)[-_/. ]{_YEAR}",
    )
]

# The words of a time that counts backwards. "BP" may also be a blood pressure, "ma" a moving
# average, and "sales 2 years ago" is a variable, so none of these is enough alone.
_AGE = r"\b(?:ages?|âge|alter|edad|età|idade)\b"
_AEONS = r"\b(?:ky|[kmg]yrs?|ka|ma)\b"
_YEARS = rf"(?:{_AGE}|{_AEONS}|\b(?:time|cal|a|y|yrs?|years?|jahren?|ans|años|anni|anos)\b)"
_BACKWARDS = re.compile(
    rf"""{_AGE}.*{_AEONS} | {_YEARS}\ (?:bp|b\ p|b\ 2\ k|bce?|v\ h|v\ chr)\b
    | \b(?:(?:cal)?(?:age|k?yrs?|years?|k[ay]|cal)bp|[km]ya)\b | ^(?:time\ )?(?:ka|ma\ ago)$
    | before\ (?:the\ )?(?:present|1950|2000)|vor\ heute|avant\ le\ présent|antes\ del?\ presente
    | ^(?:(?:{_YEARS}|months|weeks|days|hours|thousands?|millions?|of|in)\ )+ago$""",
    re.VERBOSE,
)
_MAYBE_BACKWARDS = re.compile(rf"{_AGE}|{_AEONS}|^(?:bp|depth|tiefe)\b|(?:ago|before)$")

INDEX = "index"  # the name given to an unnamed index column


class Kind(Enum):
    GAP = auto()
    NUMBER = auto()
    TIME = auto()
    WORD = auto()


def kind_of(cell: str, codes: Iterable[str] = ()) -> Kind:
    """Return what a cell holds. `codes` are the user's further words for a gap."""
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


class Period(NamedTuple):
    """A numbered part of a year: a half, a quarter, a month or a week."""

    year: int
    part: int  # from 1
    parts: tuple[int, ...]  # how many the year may have, rising


def as_period(cell: str) -> Period | None:
    """Return the part of a year that a label such as 2020K1, T1 2020 or 2020-H2 names, or None."""
    text = cell.strip().lower()
    for spelling in _SPELLINGS:
        found = match.groupdict() if (match := spelling.fullmatch(text)) else {}
        if found.get("roman") in _ROMAN:
            return Period(int(found["year"]), _ROMAN.index(found["roman"]) + 1, (4, 12))
        if found.get("mark") in _PARTS:
            return Period(int(found["year"]), int(found["part"]), _PARTS[found["mark"]])
    return None


def with_first_days(cells: Sequence[str]) -> list[str]:
    """Each period becomes its first day, or empty if its year lacks it. Other cells stay."""
    if not any(map(as_period, cells[:20])):
        return list(cells)
    periods = [as_period(cell) for cell in cells]
    highest = max(period.part for period in periods if period)
    return [
        _first_day(period, highest) if period else cell
        for period, cell in zip(periods, cells, strict=True)
    ]


def _first_day(period: Period, highest: int) -> str:
    parts = next((count for count in period.parts if count >= highest), period.parts[-1])
    try:
        if parts == WEEKS:
            return date.fromisocalendar(period.year, period.part, 1).isoformat()
        return date(period.year, (period.part - 1) * (12 // parts) + 1, 1).isoformat()
    except ValueError:
        return ""


@lru_cache(16)
def numbered_names(count: int) -> tuple[str, ...]:
    return tuple(f"X{index}" for index in range(count))


def is_unnamed(name: str) -> bool:
    """Whether bagsim or pandas made the name up, for a column with a blank header."""
    return name == INDEX or bool(re.fullmatch(r"column \d+|Unnamed: [\d.]+", name))


def distinct(names: Iterable[str]) -> list[str]:
    """The names, with .2, .3 and so on after repeats."""
    taken: dict[str, None] = {}
    for name in names:
        candidate, number = name, 1
        while candidate in taken:
            number += 1
            candidate = f"{name}.{number}"
        taken[candidate] = None
    return list(taken)


def plain_name(name: str) -> str:
    """In lower case, without a unit in brackets and without punctuation."""
    return re.sub(r"[(\[].*|[\W_]", "", name.lower())


@lru_cache(1000)
def is_age(title: str) -> bool:
    """Whether a column's name and units say that it counts back from the present."""
    return bool(_BACKWARDS.search(" ".join(words_of(title))))


@lru_cache(1000)
def may_be_age(title: str) -> bool:
    """Whether it says so, or may mean so: "age" may be a person's, and "kyr" a model's time."""
    return is_age(title) or bool(_MAYBE_BACKWARDS.search(" ".join(words_of(title))))


def words_of(name: str) -> list[str]:
    """The words and numbers of a name such as "personID" or "t_max 2", in lower case."""
    return re.findall(r"\d+|[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
