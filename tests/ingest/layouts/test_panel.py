import numpy as np
import pandas as pd
import pytest

from bagsim.errors import InputError
from bagsim.ingest import prepare


@pytest.fixture
def panel(noise):
    """Thirty people in five waves."""
    index = pd.MultiIndex.from_product([range(1001, 1031), range(1, 6)], names=["person", "wave"])
    return pd.DataFrame(noise(150, 2).round(3), index, ["stress", "sleep"]).reset_index()


def is_pooled(result, panel):
    assert result.names == ("stress", "sleep")
    assert result.targets.tolist() == [row for row in range(150) if row % 5 >= 2]
    assert any("is a panel" in note for note in result.notes)
    assert result.warnings == ()
    return np.array_equal(result.values, panel[["stress", "sleep"]])


def named(unit, wave):
    return lambda table: table.rename(columns={"person": unit, "wave": wave})


TABLES = {
    "plain": lambda t: t,
    **{
        f"{unit}, {wave}": named(unit, wave)
        for unit, wave in [
            ("pidp", "Wave No."),
            ("SubjectID", "visit"),
            ("id", "time"),
            ("participant", "session"),
            ("Befragter", "Welle"),
            ("nr", "t"),
            ("firm", "k"),
        ]
    },
    "survey years": lambda t: named("pid", "syear")(t.assign(wave=2000 + 2 * t["wave"])),
    "countries": lambda t: named("country", "year")(
        t.assign(person=t["person"].map("L{}".format), wave=2000 + t["wave"])
    ),
    "words": lambda t: t.assign(
        person=(t["person"] - 1000).map("p{}".format), wave="W" + t["wave"].astype(str)
    ),
    "stray spaces": lambda t: t.assign(
        person="p" + t["person"].astype(str) + np.where(t["wave"] == 2, " ", "")
    ),
    "floats": lambda t: t.astype(float),
    "an index": lambda t: t.set_index(["person", "wave"]),
    "interview dates": lambda t: t.assign(
        date=pd.to_datetime(t["wave"] * 400 + t["person"] % 37, unit="D")
    ),
    "weeks from any day": lambda t: named("person", "date")(
        t.assign(wave=pd.to_datetime(t["wave"] * 7 + t["person"] % 9, unit="D"))
    ),
    "traits": lambda t: t.assign(sex=t["person"] % 2, town=np.where(t["person"] % 3, "a", "b")),
    "numbers within towns": lambda t: t.assign(
        person=(t["person"] - 1001) // 2, town=np.where(t["person"] % 2, "a", "b")
    ),
}


@pytest.mark.parametrize("kind", TABLES)
@pytest.mark.parametrize("order", ["as it is", "by wave", "shuffled"])
def test_each_unit_is_a_recording_and_the_wave_is_time(panel, kind, order):
    rows = {"as it is": panel, "by wave": panel.sort_values(["wave", "person"])}
    table = TABLES[kind](rows.get(order, panel.sample(frac=1, random_state=0)))
    assert is_pooled(prepare(table, tau_max=1), panel)


@pytest.mark.parametrize(
    "options", [{"time": "wave"}, {"recordings": "person"}, {"layout": "panel"}, {"time": "none"}]
)
def test_options_that_agree_change_nothing(panel, save, options):
    table = panel.sort_values(["person", "stress"])
    assert is_pooled(prepare(save(table.to_csv(index=False)), tau_max=1, **options), panel)


def test_of_two_unnamed_counts_the_shorter_is_the_wave(panel):
    table = named("who", "when")(panel).sample(frac=1, random_state=0)
    assert is_pooled(prepare(table, tau_max=1, layout="panel"), panel)


def test_a_stata_panel_keeps_the_numbers_of_a_labelled_scale(panel, tmp_path):
    panel["sleep"] = np.digitize(panel["sleep"], [-1, 0, 1])
    labels = {"sleep": dict(enumerate(["bad", "poor", "fair", "good"]))}
    panel.to_stata(tmp_path / "panel.dta", value_labels=labels)
    assert is_pooled(prepare(tmp_path / "panel.dta", tau_max=1), panel)


def test_variables_may_come_in_long_form(panel):
    table = panel.melt(["person", "wave"]).sample(frac=1, random_state=0)
    result = prepare(table, tau_max=1, columns=["stress", "sleep"])
    assert np.array_equal(result.values, panel[["stress", "sleep"]])
    assert len(result.targets) == 90


@pytest.mark.parametrize("form", ["{}_w{}", "{}T{}", "w{1}_{0}", "{}200{}"])
def test_waves_may_lie_side_by_side(panel, save, form):
    table = panel.pivot(index="person", columns="wave")
    table.columns = [form.format(*pair) for pair in table.columns]
    assert is_pooled(prepare(save(table[::-1].to_csv()), tau_max=1), panel)


def test_a_missed_wave_is_a_gap(panel):
    result = prepare(panel.drop([1, 3, 5, 14]), tau_max=1)  # the first is seen in waves 1, 3, 5
    assert np.isnan(result.values[[1, 3]]).all()
    assert result.targets[:5].tolist() == [7, 8, 11, 12, 15]


def test_a_mask_follows_its_rows(panel):
    table = panel.assign(last=panel["wave"] == 5).sample(frac=1, random_state=0)
    for data, mask in [(table, "last"), (table.drop(columns="last"), table["last"].sort_index())]:
        assert prepare(data, tau_max=1, mask=mask).targets.tolist() == list(range(4, 150, 5))


def test_columns_of_text_or_of_nothing_are_named(panel):
    result = prepare(panel.assign(mood=["good", "bad"] * 75, spare=np.nan), tau_max=1)
    assert "as text: 'mood'" in result.warnings[0]
    assert "as empty: 'spare'" in result.warnings[1]


def test_the_wave_cannot_be_a_variable(panel):
    with pytest.raises(InputError, match="'wave' is the time"):
        prepare(panel, tau_max=1, columns=["wave", "sleep"])


def test_recordings_that_are_too_short_are_named(panel):
    with pytest.raises(InputError, match=r"30 recordings of at most 5 steps.*--tau-max 2"):
        prepare(panel, tau_max=3)


def test_days_and_hours_are_no_panel(noise):
    table = pd.DataFrame({"day": np.arange(120) // 24 + 1, "hour": np.arange(120) % 24})
    result = prepare(table.assign(a=noise(120), b=noise(120)), tau_max=1)
    assert (result.names, len(result.targets), result.warnings) == (("a", "b"), 118, ())


def test_a_variable_that_is_called_wave_stays_one(frame):
    heights = np.random.default_rng(0).integers(0, 6, (2, 80))
    result = prepare(frame.assign(wave=heights[0], state=heights[1]), tau_max=1)
    assert result.names == ("rain", "flow", "wind", "wave", "state")


def test_counts_that_tell_the_rows_apart_by_luck_are_no_panel():
    rng = np.random.default_rng(0)
    for _ in range(20):
        table = pd.DataFrame(rng.poisson(30, (24, 3)), columns=["visit", "site", "code"])
        assert prepare(table.assign(t=range(24)), tau_max=1).names == ("visit", "site", "code")
