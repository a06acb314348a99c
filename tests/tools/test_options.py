from bagsim.cli.discover import OPTIONS
from tools.options import EXPLAINED, PAGE, page


def test_the_page_of_options_is_current():
    assert PAGE.read_text() == page(), "Run `make options`."


def test_the_page_has_a_row_for_each_option_of_the_command():
    rows = [line.split(" | ") for line in page().partition("## In an")[0].splitlines()]
    flags = {row[0].split("`")[1]: row[1:3] for row in rows if len(row) == 4 and "`" in row[0]}
    assert flags.keys() == OPTIONS.keys()
    assert flags["tau_max"] == ["`--tau-max K`", "required"]
    assert flags["replicas"] == ["`--replicas B`", "`100`"]
    assert flags["method_options"] == ["`--method-option KEY=VALUE` …", ""]
    assert set(" ".join(EXPLAINED.values()).split()) <= OPTIONS.keys()
