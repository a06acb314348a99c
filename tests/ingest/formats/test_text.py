import gzip

import numpy as np
import pandas as pd
import pytest

from bagsim.errors import InputError
from bagsim.ingest import prepare


def with_line(text, position, line):
    lines = text.split("\n")
    return "\n".join([*lines[:position], line, *lines[position:]])


def with_cell(text, line, column, cell):
    rows = [row.split(",") for row in text.split("\n")]
    rows[line - 1][column] = cell
    return "\n".join(",".join(row) for row in rows)


SPELLINGS = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "tabs": lambda text: text.replace(",", "\t"),
    "spaces": lambda text: text.replace(",", "   "),
    "comma and space": lambda text: text.replace(",", ", "),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "spaces and decimal commas": lambda text: text.replace(",", " ").replace(".", ","),
    "typeset minus": lambda text: text.replace(",-", ",−"),
    "titles": lambda text: 'Gauge 12" report\nlat,47.5,10.2\n\nBy "A, B"\n' + text,
    "title over two lines": lambda text: '"A long\ntitle"\n' + text,
    "units": lambda text: with_line(text, 1, "mm,m3/s,[kn]"),
    "dashes for units": lambda text: with_line(text, 1, "-,-,-"),
    "comments": lambda text: "# made by, for, at\n" + with_line(text, 30, "# new, better, sensor"),
    "header in a comment": lambda text: "# a remark\n# " + text,
    "blank lines": lambda text: "\n" + with_line(text, 30, "") + "\n\n",
    "empty rows at the end": lambda text: text + ",,\n,,\n",
    "empty column": lambda text: text.replace(",", ",,"),
    "separator at the end": lambda text: text.replace("\n", ",\n"),
    "footer": lambda text: text + "\nSource: the water board\n",
    "total": lambda text: text + "Total,1,2\n",
}


@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_file_as_people_save_it_reads_like_a_clean_one(frame, save, spelling, dated):
    text = frame.to_csv(index=dated, lineterminator="\n")
    result = prepare(save(SPELLINGS[spelling](text)), tau_max=1)
    assert result.names == ("rain", "flow", "wind")
    assert np.array_equal(result.values, frame)
    assert result.warnings == ()


def test_a_gzipped_file_is_unpacked(frame, save):
    path = save(gzip.compress(frame.to_csv().encode()), "data.csv.gz")
    assert np.array_equal(prepare(path, tau_max=1).values, frame)


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Höhe", "Débit", "°C"]),
        ("cp1251", ["Температура", "Давление", "Влажность"]),
        ("cp1253", ["Θερμοκρασία", "Πίεση", "Υγρασία"]),
        ("cp874", ["อุณหภูมิ", "ความดัน", "ราคา"]),
        ("cp932", ["気温", "降水量", "風速①"]),
        ("cp949", ["기온", "강수량", "풍속"]),
        ("cp949", ["습도", "가격", "유량"]),
        ("utf-16-le", ["Температура", "Давление", "Влажность"]),
        ("utf-32", ["降水", "ροή", "°C"]),
        ("utf-8", ["降水", "ροή", "<b>x</b>"]),
    ],
)
def test_names_come_in_any_script(frame, save, encoding, names):
    path = save(frame.set_axis(names, axis=1).to_csv().encode(encoding))
    assert prepare(path, tau_max=1).names == tuple(names)


def test_a_guessed_code_page_is_noted_and_can_be_named(frame, save):
    path = save(frame.rename(columns={"rain": "srážky ř"}).to_csv().encode("cp1250"))
    assert "--encoding" in prepare(path, tau_max=1).notes[0]
    assert prepare(path, tau_max=1, encoding="cp1250").names[0] == "srážky ř"


def test_a_file_without_a_header_loses_no_row(frame, save):
    result = prepare(save(frame.to_csv(index=False, header=False)), tau_max=1)
    assert result.names == ("X0", "X1", "X2")
    assert np.array_equal(result.values, frame)


@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("names", [(0, 1, 2), (11402001, 10035801, 16002500)])
def test_numbers_as_names_and_an_unnamed_index_are_no_data(frame, save, names, index):
    text = pd.DataFrame(frame.to_numpy(), columns=names).to_csv(index=index)
    result = prepare(save(text), tau_max=1)
    assert result.names == tuple(map(str, names))
    assert np.array_equal(result.values, frame)


def test_row_names_as_r_writes_them_are_no_variable(frame, save):
    text = frame.set_axis(range(1, 81)).to_csv(sep=" ", index_label=False)
    assert np.array_equal(prepare(save(text), tau_max=1).values, frame)


def test_the_header_can_be_named_by_line(frame, save):
    text = with_line(frame.to_csv(lineterminator="\n"), 1, "when,upstream,midway,coast")
    assert prepare(save(text), tau_max=1, header=1).names == ("rain", "flow", "wind")


@pytest.mark.parametrize("cell", ["", "NA", "NaN", "n/a", "#N/A", "-", "-9999", "broken"])
@pytest.mark.parametrize("line", [2, 40])
def test_missing_values_are_gaps(frame, save, cell, line):
    text = with_cell(frame.to_csv(index=False, lineterminator="\n"), line, 0, cell)
    result = prepare(save(text), tau_max=1, missing=[-9999, "broken"])
    assert np.argwhere(np.isnan(result.values)).tolist() == [[line - 2, 0]]


def test_without_time_a_row_of_empty_cells_is_a_gap(frame, save):
    frame.iloc[40] = np.nan
    result = prepare(save(frame.to_csv(index=False)), tau_max=1)
    assert np.array_equal(result.values, frame, equal_nan=True)


def test_a_text_column_is_left_out_with_a_warning(frame, save):
    result = prepare(save(frame.assign(status="raw, unchecked").to_csv()), tau_max=1)
    assert result.names == ("rain", "flow", "wind")
    (warning,) = result.warnings
    assert "as text: 'status'" in warning


@pytest.mark.parametrize("form", ["{:.1f} mm", "{:.1f} m3/s", "{:.1f}°C"])
def test_numbers_with_a_unit_are_left_out_with_a_warning(frame, save, form):
    cells = (10 * frame["flow"]).map(form.format)
    result = prepare(save(frame.assign(flow=cells).to_csv()), tau_max=1)
    assert result.names == ("rain", "wind")
    assert f"hold a unit, as in {cells.iloc[0]!r}" in result.warnings[0]


@pytest.mark.parametrize(
    ("form", "cause"), [("{:.1f} mm", "hold a unit"), ("{:.1f}-", "as text: 'rain', 'flow'")]
)
def test_if_no_column_is_left_the_error_says_why(frame, save, form, cause):
    with pytest.raises(InputError, match=f"no column of numbers.*{cause}"):
        prepare(save(frame.abs().map(form.format).to_csv()), tau_max=1)


@pytest.mark.parametrize("line", [2, 3, 4, 40, 81])
@pytest.mark.parametrize("dated", [True, False])
def test_a_stray_word_is_refused_with_its_line(frame, save, line, dated):
    text = with_cell(frame.to_csv(index=dated, lineterminator="\n"), line, 1 + dated, "oops")
    with pytest.raises(InputError, match=f"'flow' holds 'oops' at line {line + 2} "):
        prepare(save("Title\n\n" + text), tau_max=1)


def test_line_numbers_count_comments_and_blank_lines(frame, save):
    text = with_cell(frame.to_csv(lineterminator="\n"), 40, 2, "inf")
    with pytest.raises(InputError, match="'flow' is infinite at line 42 "):
        prepare(save(with_line(text, 10, "\n# remark")), tau_max=1)


@pytest.mark.parametrize("line", [2, 3, 4, 40])
def test_a_broken_date_is_refused_with_its_line(frame, save, line):
    text = with_cell(frame.to_csv(lineterminator="\n"), line, 0, "soon")
    with pytest.raises(InputError, match=f"[Ll]ine {line} "):
        prepare(save(text), tau_max=1)


@pytest.mark.parametrize("line", [2, 40])
@pytest.mark.parametrize("cells", ["1,5", "1,5,5"])
def test_a_line_with_too_many_cells_is_refused(frame, save, line, cells):
    text = with_cell(frame.to_csv(lineterminator="\n"), line, 1, cells)
    with pytest.raises(InputError, match=f"Line {line} .* cells, but the table has 4"):
        prepare(save(text), tau_max=1)


def test_a_missing_cell_between_spaces_is_refused(frame, save):
    frame.iloc[30, 0] = np.nan
    with pytest.raises(InputError, match=r"Line 32 .* 3 of 4 cells"):
        prepare(save(frame.to_csv(sep=" ")), tau_max=1)


def test_a_number_that_reads_two_ways_needs_the_decimal_mark(save):
    values = np.random.default_rng(0).integers(500, 3000, size=(60, 2))
    path = save("a\tb\n" + "\n".join(f"{a:,}\t{b:,}" for a, b in values))
    with pytest.raises(InputError, match="--decimal"):
        prepare(path, tau_max=1)
    assert np.array_equal(prepare(path, tau_max=1, decimal=".").values, values)


def test_a_transposed_file_is_refused(noise, save):
    with pytest.raises(InputError, match="transposed"):
        prepare(save(pd.DataFrame(noise(10, 1296)).to_csv(index=False)), tau_max=1)


@pytest.mark.parametrize("content", [b"", b"a,b\n", b"Dear all,\nsee below.\n", bytes(range(256))])
def test_a_file_without_a_table_is_refused(save, content):
    with pytest.raises(InputError, match=r"No table of numbers|binary file"):
        prepare(save(content), tau_max=1)


def test_one_column_with_decimal_commas_is_not_two(frame, save):
    text = frame[["rain"]].to_csv(index=False).replace(".", ",")
    assert np.array_equal(prepare(save(text), tau_max=1).values, frame[["rain"]])


def test_names_with_spaces_between_spaces_need_quotes(frame, save):
    text = frame.rename(columns={"rain": "daily rain"}).to_csv(sep=" ")
    assert prepare(save(text), tau_max=1).names[0] == "daily rain"
    with pytest.raises(InputError, match="Put quotes around names"):
        prepare(save(text.replace('"', "")), tau_max=1)


@pytest.mark.parametrize("blanks", [",,", ",,,", "Unnamed: 0.1,Unnamed: 0,"])
def test_a_header_may_have_several_blank_names(frame, save, blanks):
    numbers = [np.arange(80)] * (blanks.count(",") - 1)
    rows = frame[["rain", "flow"]].set_index([*numbers, frame.index]).to_csv(header=False)
    result = prepare(save(f"{blanks}rain,flow\n{rows}"), tau_max=1)
    assert result.names == ("rain", "flow")
    assert np.array_equal(result.values, frame[["rain", "flow"]])
