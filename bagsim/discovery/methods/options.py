"""The `method_options` of the built-in methods. Those that tigramite has keep its names."""

from typing import Any, Literal

from bagsim.options import Option

CONDITIONS_ALPHA = 0.2  # of PCMCI. Liberal, since a missed condition costs more than a needless one
PRELIMINARY_PHASES, LAST_NON_ANCESTRAL_LEVEL = 4, 3  # of LPCMCI, as in the paper on bagging


def _most(what: str, default: int | None = None, least: int = 0) -> Option:
    """A limit, which None lifts."""
    return Option(f"The most {what}.", type=int | None, default=default, limits={"ge": least})


def _switch(help: str, default: bool) -> Option:
    return Option(help, type=bool, default=default)


def _choice(help: str, kind: Any, default: str) -> Option:
    return Option(help, type=kind, default=default)


def _count(help: str, default: int, most: int) -> Option:
    return Option(help, type=int, default=default, limits={"ge": 0, "le": most})


_CONDITIONS = {
    "max_conds_dim": _most("conditions that a search for separating sets tries at once"),
    "max_combinations": Option(
        "The sets of each size that are tried when lagged conditions are chosen.",
        type=int,
        default=1,
        limits={"ge": 1},
    ),
    "max_conds_py": _most("lagged parents of the effect that a test is given"),
    "max_conds_px": _most("lagged parents of the cause that a test is given"),
}
_ORIENTATION = {
    "contemp_collider_rule": _choice(
        "How colliders are found.", Literal["majority", "conservative", "none"], "majority"
    ),
    "conflict_resolution": _switch("Mark conflicting orientations as x-x.", True),
}

PCMCIPLUS = {
    **_CONDITIONS,
    "max_conds_px_lagged": _most("lagged parents of a lagged cause that a test is given"),
    "reset_lagged_links": _switch("Test again the lagged links that step 1 removed.", False),
    **_ORIENTATION,
}
PC = {
    "max_conds_dim": _CONDITIONS["max_conds_dim"],
    "max_combinations": _most("sets of each size that are tried", least=1),
    **_ORIENTATION,
}
PCMCI = {
    "pc_alpha": Option(
        "The significance level at which conditions are chosen.",
        type=float,
        default=CONDITIONS_ALPHA,
        limits={"gt": 0, "lt": 1},
    ),
    **_CONDITIONS,
    "fdr_method": _choice("How the p-values are corrected.", Literal["none", "fdr_bh"], "none"),
}
LPCMCI = {
    "n_preliminary_iterations": _count("The preliminary phases.", PRELIMINARY_PHASES, most=1000),
    "max_cond_px": _count("The most conditions from the side of a lagged cause.", 0, most=10**6),
    "max_p_global": _most("conditions in any search for separating sets"),
    "max_p_non_ancestral": _most("conditions in the second phase", LAST_NON_ANCESTRAL_LEVEL),
    "max_q_global": _most("sets of each size that are tried", least=1),
    "max_pds_set": _most("candidate conditions of a link that the second phase tests"),
    "prelim_with_collider_rules": _switch("Orient colliders in preliminary phases.", True),
    "parents_of_lagged": _switch("Condition on a lagged cause's parents too.", True),
    "prelim_only": _switch("Stop after the preliminary phases.", False),
    "break_once_separated": _switch("Stop at a link's first separating set.", True),
    "no_non_ancestral_phase": _switch("Leave out the second phase.", False),
    "use_a_pds_t_for_majority": _switch("Let the majority rule search beyond neighbours.", True),
    "orient_contemp": _count("When lag-0 links are oriented in the first phase.", 1, most=2),
    "update_middle_marks": _switch("Apply the rule for middle marks.", True),
    "prelim_rules": _count("Whether rules 9 and 10 apply between rounds of tests.", 1, most=1),
    "fix_all_edges_before_final_orientation": _switch("Clear middle marks at the end.", True),
    "auto_first": _switch("Test a variable's own lags first.", True),
    "remember_only_parents": _switch("Carry only parents from one phase to the next.", True),
    "no_apr": _count("How far the ancestor-parent rule is left out.", 0, most=2),
}
BOSS = {
    "restarts": _count(
        "Further searches, each from a random order of the variables.", 0, most=1000
    ),
    "skew": _switch("Orient lag-0 links by the residuals' skew, where that is clear.", False),
}
BAYES = {
    "drivers": _count("The most hidden drivers that the model may switch on.", 2, most=20),
    "noise": _switch("Allow for measurement noise.", True),
    "tails": _switch("Allow for innovations with heavy tails.", True),
}
