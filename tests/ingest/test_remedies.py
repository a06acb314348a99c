"""Each message that names an option is provoked, and each of its remedies then gives a result."""

import ast
import calendar
import re
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from tigramite.data_processing import DataFrame

import bagsim
from bagsim.errors import InputError
from bagsim.ingest import prepare

pytestmark = pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")

RNG = np.random.default_rng(0)
DAYS = pd.date_range("2020-01-01", periods=60, name="date")
TIDY = pd.DataFrame(RNG.normal(size=(60, 2)).round(3), DAYS, ["a", "b"])
PLAIN = TIDY.reset_index(drop=True)
TEXT = TIDY.to_csv(lineterminator="\n")
LONG = TIDY.reset_index().melt("date", var_name="key")
PANEL = PLAIN.assign(person=np.arange(60) // 5, wave=np.arange(60) % 5)
STEPS = np.arange(60)
SPELLED = object()  # stands for the value that the message spells out
NO_TIME = {"time": SPELLED}
LAYOUT = {"layout": SPELLED}
RESAMPLE = {"resample": SPELLED}
ONLY_A = {"columns": "a"}


def noise(rows, width, **labels):
    return pd.DataFrame(RNG.normal(size=(rows, width)), **labels)


def dated(dates):
    return PLAIN.assign(date=dates)


def by_month(years, **labels):
    table = noise(len(years), 12, columns=list(calendar.month_abbr)[1:])
    return pd.concat([pd.DataFrame(labels | {"year": years}), table], axis=1)


def with_cell(value):
    return TIDY.assign(a=TIDY["a"].astype(object).mask(STEPS == 30, value))


def series(**sizes):
    return xr.DataArray(RNG.normal(size=list(sizes.values())), dims=list(sizes))


def workbook(path):
    with pd.ExcelWriter(path := path.with_suffix(".xlsx")) as book:
        TIDY.to_excel(book, sheet_name="one")
        TIDY.to_excel(book, sheet_name="two")
    return path


def arrays(path):
    np.savez(path := path.with_suffix(".npz"), both=TIDY, a=TIDY["a"][:50])
    return path


def groups(path):
    tree = xr.DataTree.from_dict(dict.fromkeys(["one", "two"], TIDY.to_xarray()))
    tree.to_netcdf(path := path.with_suffix(".nc"))
    return path


DIARY = PLAIN.assign(who=STEPS // 20, day=STEPS // 5 % 4 + 1, beep=STEPS % 5 + 1)
WAVES = PANEL.pivot(index="person", columns="wave").set_axis(
    [v + w for v in "ab" for w in "12345"], axis=1
)
CYCLE = 3 * np.sin(np.arange(240) * np.pi / 6)[:, None] + noise(240, 2)
MONTHS = pd.date_range("2000", periods=240, freq="MS")

# Words of the message: the data, the options that provoke it, and each remedy.
# A text, or a list of them, is saved first. None takes an option away.
CASES = {
    # Formats.
    "runs along 'member'": (
        xr.Dataset({"a": series(time=60)}, {"member": [1, 2]}),
        {"time": "member"},
        {"time": "time"},
    ),
    "Which dimension": (series(u=60, v=2), {}, {"time": "u"}),
    "is gridded": (
        xr.Dataset({"a": series(time=60), "c": series(time=60, x=2)}),
        {},
        ONLY_A,
        {"recordings": "x"},
    ),
    "is a binary file": (
        TEXT.encode("utf-32-le"),
        {"encoding": "ascii"},
        {"encoding": "utf-32-le"},
    ),
    "is not utf-8 text": (
        TEXT.replace("b", "ř").encode("cp1250"),
        {"encoding": "utf-8"},
        {"encoding": "cp1250"},
    ),
    "is not UTF-8": (TEXT.replace("b", "ř").encode("cp1250"), {}, {"encoding": "cp1250"}),
    "do not make one table": (arrays, {}, {"sheet": "both"}, ONLY_A),
    "Pick one with": (groups, {}, {"sheet": "two"}),
    "as flags": (
        TIDY.to_xarray().assign(q=("date", STEPS % 3, {"flag_values": [0, 1, 2]})),
        {},
        {"columns": ["a", "q"]},
    ),
    "Pick another": (workbook, {}, {"sheet": "two"}),
    "has no data below": (TEXT, {"header": 99}, {"header": 1}),
    "names at line 1": (
        "Gauge,Kempten\n" + noise(60, 4).to_csv(index=False, header=False),
        {"header": 1},
        {"header": 0},
    ),
    "is neither data nor": (TEXT.replace("b\n", "b\ndepth,10,25\n"), {"header": 1}, {"header": 2}),
    "lies above the header": ("1.5,2.5\n\n" + PLAIN.to_csv(index=False), {}, {"header": 3}),
    "more words than": (
        "a b\nsome more words\n" + PLAIN.to_csv(sep=" ", index=False, header=False),
        {},
        {"header": 1},
    ),
    "which is not a number": (with_cell("broken"), {}, {"missing": SPELLED}),
    "is infinite": (with_cell(-np.inf).astype(float), {}, {"missing": SPELLED}),
    "which could be": (
        "a\tb\n" + "".join(f"{a:,}\t{b:,}\n" for a, b in RNG.integers(500, 3000, (60, 2))),
        {},
        {"decimal": "."},
        {"decimal": ","},
    ),
    # Shapes.
    "Is the table transposed": (noise(20, 60).to_numpy(), {}, LAYOUT, {"columns": "X0"}),
    "the limit is 2,000.": (noise(2010, 2001).to_numpy(), {}, {"columns": "X0"}),
    "2,001 series in the data": (
        noise(2001, 12, columns=range(2001, 2013)).rename("s{}".format),
        {},
        {"columns": "s1"},
        LAYOUT,
    ),
    "2,002 series in the data": (
        by_month([2000, 2001] * 2002, station=np.arange(4004) // 2),
        {},
        {"columns": "7"},
        {"recordings": SPELLED},
    ),
    "2,003 series in the data": (
        noise(8012, 1).assign(date=DAYS[:4].repeat(2003), key=[f"k{k}" for k in range(2003)] * 4),
        {},
        LAYOUT,
    ),
    "will be there by chance": (
        noise(20, 15, columns=range(2001, 2016)).rename("s{}".format),
        {},
        {"columns": "s1"},
    ),
    "look like times": (noise(20, 15, columns=range(2001, 2016)), {}, LAYOUT, {"layout": "tidy"}),
    "but none of years": (
        by_month([0] * 20).drop(columns="year"),
        {},
        LAYOUT,
        {"layout": "tidy"},
    ),
    "years and twelve more": (
        noise(30, 12, index=range(1971, 2001)).to_csv(header=False),
        {},
        LAYOUT,
    ),
    "are yearly variables": (
        noise(30, 12, index=range(1971, 2001), columns=range(1, 13)),
        {},
        LAYOUT,
    ),
    "To pool them": (LONG, {}, LAYOUT),
    "though they hold numbers": (LONG.assign(error=LONG["value"] ** 2), {}, LAYOUT),
    "its own variables instead": (
        LONG.rename(columns={"value": "x"}).assign(y=LONG["value"] ** 2),
        {},
        LAYOUT,
    ),
    "tells recordings apart, pass": (
        PLAIN.assign(period=STEPS // 3, shift=list("ABC") * 20),
        {},
        LAYOUT,
        {"layout": "tidy"},
    ),
    "tells variables apart": (PLAIN[["a"]].assign(period=STEPS // 3, slot=STEPS % 3), {}, LAYOUT),
    "are the waves of a panel": (WAVES, {}, LAYOUT, {"layout": "tidy"}),
    "numbers recordings": (PANEL.drop(columns="wave"), {}, {"recordings": SPELLED}),
    "If the time is not found": (
        LONG.assign(date=np.tile(STEPS / 2, 2)).rename(columns={"date": "s"}),
        {"layout": "long"},
        {"time": "s"},
    ),
    "show no order": (PANEL.assign(wave=list("vwxyz") * 12), {}, {"recordings": SPELLED}),
    "is the unit": (PANEL, {"columns": ["a", "person"]}, ONLY_A),
    "has one layout": (DataFrame(TIDY.to_numpy()), {"layout": "long"}, {"layout": None}),
    # Time.
    "is repeated, at": (
        dated(DAYS[STEPS // 2]).assign(q=STEPS % 2 * 12),
        {"time": "date", "layout": "tidy"},
        NO_TIME,
        {"recordings": "q"},
        {"time": ["date", "q"]},
    ),
    "counts up, and starts again": (DIARY, {}, {"recordings": SPELLED, "time": SPELLED}),
    "do not make up a date": (
        DIARY,
        {"recordings": "who", "time": ["day", "beep"]},
        {"recordings": ["who", "day"], "time": SPELLED},
    ),
    "an age before": (
        PLAIN.set_index(pd.Index(STEPS, name="age")),
        {},
        {"time": "-age"},
        {"time": "+age"},
    ),
    "are irregular": (dated(DAYS + pd.to_timedelta((STEPS == 9) * 9, "h")), {}, NO_TIME, RESAMPLE),
    "is empty at": (dated(DAYS.where(STEPS != 9)), {}, NO_TIME),
    "holds no number": (
        PLAIN.assign(time=STEPS.astype(object)).replace({"time": {9: "x"}}),
        {},
        NO_TIME,
    ),
    "There is no date with": (
        PLAIN.assign(year=2021, month=STEPS // 30 + 1, day=STEPS % 30 + 1),
        {},
        NO_TIME,
    ),
    "passes the limit": (
        dated(pd.to_datetime(np.where(STEPS == 59, 10**9, STEPS), unit="s")).assign(
            last=STEPS == 59
        ),
        ONLY_A,
        NO_TIME,
        {"recordings": "last"},
    ),
    "as a time. Correct it": (
        dated(DAYS.strftime("day %j of %Y")),
        {},
        NO_TIME,
        {"date_format": "day %j of %Y"},
    ),
    "or 7 January": (
        dated([f"01/07/{1950 + k}" for k in STEPS]),
        {},
        {"date_format": SPELLED},
        {"date_format": "%d/%m/%Y"},
    ),
    "does not match --date-format": (
        TEXT,
        {"date_format": "%d.%m.%Y"},
        {"date_format": "%Y-%m-%d"},
    ),
    "is not valid": (TEXT, {"date_format": "%Q"}, {"date_format": "%Y-%m-%d"}),
    "Sort by it": (PLAIN.sample(frac=1, random_state=0), {}, NO_TIME, {"time": "index"}),
    "recordings as a list": (pd.concat([PLAIN, PLAIN**2]), {}, NO_TIME),
    "do not make up a time": (
        dated(DAYS).assign(clock="0:00"),
        {"time": ["date", "clock", "a"]},
        {"time": ["date", "clock"]},
    ),
    "does not hold whole numbers": (
        PLAIN.assign(j=2000 + STEPS // 12, m=STEPS % 12 + 1),
        {"time": ["a", "m"]},
        {"time": ["j", "m"]},
    ),
    "should hold months": (
        PLAIN.assign(j=2000 + STEPS // 12, m=STEPS % 12 + 1),
        {"time": ["m", "j"]},
        {"time": ["j", "m"]},
    ),
    "as between trading days": (dated(pd.bdate_range("2020", periods=60)), {}, NO_TIME),
    # Series.
    "windows touch a gap": (
        [
            TIDY[["a"]].set_axis(pd.bdate_range("2020", periods=60)).to_csv(),
            TIDY[["b"]].set_axis(pd.bdate_range("2020", periods=60))[1:].to_csv(),
        ],
        {},
        NO_TIME,
    ),
    "times of the files do not match": (
        [TEXT, (TIDY**2).set_axis(MONTHS[:60]).to_csv()],
        {},
        NO_TIME,
    ),
    "share no time": ([TIDY[:30].to_csv(), TIDY[30:].to_csv()], {}, {"recordings": SPELLED}),
    "joined row by row": (
        [PLAIN.to_csv(index=False), (PLAIN**2).to_csv(index=False)],
        {},
        {"recordings": SPELLED},
    ),
    "none was read from": (
        [PLAIN.assign(t=STEPS).to_csv(index=False), (PLAIN**2).assign(k=STEPS).to_csv(index=False)],
        {},
        {"time": ["t", "k"]},
    ),
    "cannot be joined": (
        [PANEL.to_csv(index=False), PANEL[5:].to_csv(index=False)],
        {},
        {"recordings": SPELLED},
    ),
    "No variable is taken": (
        [TIDY[["a"]].to_csv(), TIDY[["b"]].to_csv()],
        ONLY_A,
        {"columns": ["a", "b"]},
    ),
    "With joined files": (
        [TIDY.assign(m=True).to_csv(), (TIDY**2).to_csv()],
        {"mask": STEPS > 0},
        {"mask": "m"},
    ),
    "The mask column": (TIDY.assign(m=STEPS, n=STEPS > 0), {"mask": "m"}, {"mask": "n"}),
    "Pick those they share": ((TIDY, TIDY[["a"]] ** 2), {}, ONLY_A),
    "is the time, and": (TIDY, {"columns": ["a", "date"]}, ONLY_A),
    "as text: 'c'": (TIDY.assign(c="x"), {}, ONLY_A),
    "values at the usable": (TIDY.assign(b=TIDY["b"][:5]), {"keep_gaps": True}, ONLY_A),
    "is constant": (TIDY.assign(b=1.0), {}, ONLY_A),
    "duplicates": (TIDY.assign(b=2 * TIDY["a"]), {}, ONLY_A),
    "nearly collinear": (TIDY.assign(b=TIDY["a"] + TIDY["b"] / 100), {}, ONLY_A),
    "far outside the rest": (with_cell(-999.9).astype(np.float32), {}, {"missing": SPELLED}),
    "keeps one sign": (
        (4 + TIDY).mask(TIDY > 1.3, -1.1).astype(np.float32),
        {},
        {"missing": SPELLED},
    ),
    "lower the largest lag": (TIDY[:20], {"tau_max": 9}, {"tau_max": SPELLED}),
    "leave out columns": (
        TIDY.assign(b=TIDY["b"].mask(STEPS % 3 == 0)),
        {},
        {"tau_max": 0},
        ONLY_A,
    ),
    "needs dates": (
        PLAIN.assign(k=DAYS.strftime("%Y%j").astype(int), m=STEPS % 3 > 0),
        {"months": 1},
        {"time": "k"},
        {"months": None, "mask": "m"},
    ),
    "There is a trend": (
        TIDY.add(STEPS / 5, axis=0),
        {},
        {"detrend": SPELLED},
        {"difference": SPELLED},
    ),
    "at different levels": ((TIDY, TIDY[::-1].set_axis(DAYS) + 9), {}, {"centre": SPELLED}),
    "share a time course": (
        tuple(noise(60, 2).add(5 * (STEPS % 20 == 9), axis=0) for _ in range(8)),
        {},
        {"remove_course": SPELLED},
    ),
    "a wild value": (with_cell(80).astype(float), {}, {"missing": SPELLED}, {"exclude": SPELLED}),
    "A shock hits": (TIDY.add(30 * (STEPS // 2 == 9), axis=0), {}, {"exclude": SPELLED}),
    "shifts at": (TIDY.add(9 * (STEPS > 40), axis=0), {}, {"exclude": SPELLED}),
    "running totals": (TIDY.assign(b=TIDY["b"].abs().cumsum()), {}, {"difference": SPELLED}),
    "like a random walk": (noise(4000, 4).cumsum(), {}, {"difference": SPELLED}),
    "a copy hides": (TIDY.assign(b=TIDY["a"].shift()), {}, {"columns": SPELLED}),
    "cannot be known": (TIDY.assign(b=TIDY["b"][::2]), {}, RESAMPLE, ONLY_A),
    "look interpolated": (TIDY.assign(b=TIDY["b"][::2]).interpolate(), {}, RESAMPLE, ONLY_A),
    "The spread of": (
        noise(240, 2, index=MONTHS).mul(np.exp(np.cos(np.arange(240) * np.pi / 6)), axis=0),
        {},
        {"deseason": SPELLED},
    ),
    "There is a seasonal cycle in": (CYCLE.set_axis(MONTHS), {}, {"deseason": SPELLED}),
    "cycle of about 12 steps": (CYCLE, {}, {"deseason": SPELLED, "period": SPELLED}),
    "the length of the cycle": (PLAIN, {"deseason": True}, {"period": 7}),
    "needs two whole cycles": (TIDY, {"deseason": True}, {"period": 7}, {"deseason": None}),
    "share one time step": ((TIDY, TIDY.set_axis(MONTHS[:60])), {}, RESAMPLE),
    "It cannot read": (TIDY, {"resample": "2m"}, {"resample": "2D"}),
    "does not fit the times": (TIDY, {"resample": 2}, {"resample": "2D"}),
    "whole number of rows": (PLAIN, {"resample": "2D"}, {"resample": 2}),
    "makes up no values": (TIDY, {"resample": "1h"}, {"resample": "2D"}),
    "their rows are averaged": (
        dated(DAYS[STEPS // 2]).assign(q=STEPS % 2 * 12),
        {"time": "date", "layout": "tidy", "resample": "1D", "columns": ["a", "b"]},
        {"recordings": "q"},
    ),
    "Give one time": (TIDY, {"exclude": "May"}, {"exclude": "2020-02"}),
    "holds no time of": (TIDY, {"exclude": "2021"}, {"exclude": "2020-02"}),
    "too short to detrend": (PANEL, {"detrend": True}, {"detrend": None, "remove_course": SPELLED}),
    "the mean of only 2": ((TIDY, TIDY**2), {"remove_course": True}, {"remove_course": None}),
    "needs several recordings": (TIDY, {"remove_course": True}, {"remove_course": None}),
    "same in every recording": ((TIDY, TIDY.assign(a=STEPS % 7)), {"remove_course": True}, ONLY_A),
    "more whole cycles": (
        CYCLE.set_axis(MONTHS)[:40],
        {"deseason": "standardise"},
        {"deseason": SPELLED},
    ),
    "is nothing but": (TIDY.assign(b=STEPS * 0.37), {"detrend": True}, ONLY_A),
}


def saved(data, path):
    if isinstance(data, list):
        return [saved(each, path.with_stem(f"file{k}")) for k, each in enumerate(data)]
    if isinstance(data, str | bytes):
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        return path
    return data(path) if callable(data) else data


@pytest.fixture(scope="module")
def provoked(tmp_path_factory):
    """For each case, its data and all that bagsim says of it."""
    found = {}
    for words, (data, options, *_) in CASES.items():
        data = saved(data, tmp_path_factory.mktemp("case") / "data.csv")
        try:
            result = prepare(data, **{"tau_max": 1, **options})
            found[words] = data, [*result.notes, *result.warnings]
        except InputError as error:
            found[words] = data, [str(error)]
    return found


@pytest.mark.parametrize("words", CASES)
def test_each_remedy_gives_a_result(provoked, words):
    _, options, *remedies = CASES[words]
    data, messages = provoked[words]
    message = next((each for each in messages if words in each), None)
    assert message, messages
    for remedy in remedies:
        followed = {"tau_max": 1, **options}
        for keyword, value in remedy.items():
            assert f"({keyword}=" in message
            if value is SPELLED:
                value = ast.literal_eval(
                    re.findall(rf"\({keyword}=(.+?)\)", message)[-1].replace("inf", "1e999")
                )
            followed[keyword] = value
        result = prepare(data, **{k: v for k, v in followed.items() if v is not None})
        assert len(result.targets) >= 10
        assert message not in result.warnings


def test_every_message_that_names_an_option_is_among_the_cases(provoked):
    """Those of options.py only say what values an option takes."""
    said = "\n".join(message for _, messages in provoked.values() for message in messages)
    unprovoked = []
    package = Path(bagsim.__file__).parent
    for path in [*package.glob("data/**/*.py"), *package.glob("ingest/**/*.py")]:
        for node in ast.walk(ast.parse(path.read_text())) if path.name != "options.py" else ():
            if isinstance(node, ast.JoinedStr) and re.search(
                r"\{(spelled\(|IGNORE_TIME|_POOL)", ast.unparse(node)
            ):
                pieces = [part.value for part in node.values if isinstance(part, ast.Constant)]
                unprovoked += [piece for piece in pieces if piece.split("{}")[0] not in said][:1]
    assert unprovoked == []


def test_time_is_not_to_be_ignored_where_that_cannot_work(save):
    files = [save(TEXT), save(TIDY[:40].set_axis(MONTHS[:40]).to_csv(), "monthly.csv")]
    for data in (files, LONG.assign(date=LONG["date"].dt.strftime("day %j of %Y"))):
        with pytest.raises(InputError, match=r"--resample|Cannot read") as refusal:
            prepare(data, tau_max=1)
        assert "--time none" not in str(refusal.value)


def test_a_cycle_is_not_to_be_removed_from_recordings_that_are_too_short():
    (warning,) = prepare([CYCLE, CYCLE[:20]], tau_max=1).warnings
    assert "two whole cycles in each recording" in warning
    assert "--deseason" not in warning


@pytest.mark.parametrize("word", ["#DIV/0!", "<0.5", "n.d. (low)", "about 3", "it's"])
def test_an_advised_flag_can_be_pasted_into_a_shell(save, word):
    with pytest.raises(InputError) as refusal:
        prepare(save(with_cell(word).to_csv()), tau_max=1)
    flag = re.search(r"(--missing .*) \(missing=", str(refusal.value))[1]
    echoed = subprocess.check_output(["sh", "-c", f"printf '%s\n' {flag}"], text=True)
    assert echoed.splitlines() == ["--missing", word]
