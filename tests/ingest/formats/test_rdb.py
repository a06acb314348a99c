import numpy as np
import pandas as pd
import pytest

from bagsim.errors import InputError
from bagsim.ingest import prepare


def block(series, site="00990011", number=71, form="%Y-%m-%d", **more):
    """One site's part of a download."""
    name = f"{number}_00060_00003"
    columns = {"agency_cd": "ACME", "site_no": site, "datetime": series.index.strftime(form)}
    table = pd.DataFrame(columns | more | {name: series.to_numpy(), f"{name}_cd": "A:e"})
    head, _, rows = table.to_csv(sep="\t", index=False, lineterminator="\n").partition("\n")
    widths = "\t".join(["5s", "15s", "20d", *["6s"] * len(more), "14n", "10s"])
    return f"# Data for site {site}\n#\n{head}\n{widths}\n{rows}"


@pytest.mark.parametrize("name", ["gauge.rdb", "dv.txt", "dv"])
@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_codes_are_left_out_and_outages_are_gaps(frame, save, name, end):
    flow = frame["flow"].astype(object)
    flow.iloc[[20, 21]] = "Ice"
    result = prepare(save(block(flow).replace("\n", end), name), tau_max=1)
    frame.iloc[[20, 21]] = np.nan
    assert np.array_equal(result.values, frame[["flow"]], equal_nan=True)
    assert "as codes: 'agency_cd', 'site_no', '71_00060_00003_cd'" in result.notes[0]


def test_the_blocks_of_several_sites_are_matched_on_time(frame, save):
    text = block(frame["flow"]) + block(frame["rain"][10:], "00990022", 72)
    result = prepare(save(text), tau_max=1)
    frame.iloc[:10, 0] = np.nan
    assert result.names == ("71_00060_00003", "72_00060_00003")
    assert np.array_equal(result.values, frame[["flow", "rain"]], equal_nan=True)


def test_sites_under_the_same_names_are_keys(frame, save):
    result = prepare(save(block(frame["flow"]) + block(frame["rain"], "00990022")), tau_max=1)
    assert result.names == ("00990011", "00990022")
    assert np.array_equal(result.values, frame[["flow", "rain"]])


def test_the_zone_tells_the_repeated_hour_of_autumn_apart(frame, save):
    times = pd.date_range("2020-10-31 20:00", periods=80, freq="15min", tz="America/Chicago")
    text = block(frame["flow"].set_axis(times), form="%Y-%m-%d %H:%M", tz_cd=times.strftime("%Z"))
    result = prepare(save(text), tau_max=1)
    assert np.array_equal(result.values, frame[["flow"]])
    assert "from 2020-11-01 01:00:00" in result.description


def test_a_stray_word_is_refused_with_its_line(frame, save):
    flow = frame["flow"].astype(object)
    flow.iloc[20] = "oops"
    with pytest.raises(InputError, match="'oops' at line 25 "):
        prepare(save(block(flow)), tau_max=1)
