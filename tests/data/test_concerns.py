import pickle

from bagsim.data.concerns import Concern, Kind, ordered

LAG = Concern("lag", Kind.LONG_LAG, "ab")


def test_causes_come_first_and_plain_text_before_the_residuals_signs():
    trend, wild = Concern("trend", Kind.TREND, "c"), Concern("wild", Kind.WILD, "d")
    assert ordered([LAG, "one", trend, "two", wild]) == ("wild", "trend", "one", "two", "lag")


def test_a_fault_in_any_of_its_columns_accounts_for_a_sign_in_the_residuals():
    assert ordered([LAG], given=["plain", Concern("wild", Kind.WILD, "b")]) == ()
    assert ordered([LAG], given=["plain", Concern("wild", Kind.WILD, "c")]) == ("lag",)


def test_a_fault_of_the_data_is_left_out_only_if_all_its_columns_are_accounted_for():
    trend = Concern("trend", Kind.TREND, "ab")
    totals = [Concern(name, Kind.TOTALS, name) for name in "ab"]
    assert ordered([trend, totals[0]]) == ("a", "trend")
    assert ordered([trend, *totals]) == ("a", "b")


def test_it_keeps_its_facts_on_the_way_to_another_process():
    copy = pickle.loads(pickle.dumps(LAG))
    assert (copy, copy.kind, copy.columns) == ("lag", Kind.LONG_LAG, {"a", "b"})
