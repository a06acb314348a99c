"""Beyond the paper: every method, and some rivals, on outside data with known graphs."""

import bagsim
from tools.results.evidence import Finding, Number, Row
from tools.results.runs import Run
from tools.results.studies import suites
from tools.results.study import Exhibit, Question, Study

NAMES = suites.NAMES | {"flood": "the Elbe flood", "five-gauges": "five of its gauges"}
_SCORES = {"auroc": "AUROC", "average_precision": "AP", "f1": "F1"}


def _findings(run: Run) -> Finding:
    scores = bagsim.scores(run.store.path)
    scores = scores[(scores["links"] == "directed") & (scores["replicas"] == run.largest)]
    rows: list[Row] = []
    leaders = []
    for group in run.experiment.sweeps["group"]:
        cases = scores[scores["group"] == group].groupby("case", observed=True)
        ranked = cases["average_precision"].mean().dropna().sort_values(ascending=False)
        unfinished = [case for case in run.experiment.sweeps["case"] if case not in ranked]
        for case in ranked.index:
            own = cases.get_group(case).dropna(subset="average_precision")
            row: Row = {"data": NAMES[group], "method": case, "data sets": len(own)}
            for name, label in _SCORES.items():
                mean, error = own[name].mean(), own[name].sem()
                row[label] = Number(mean, error, ".3f") if len(own) > 1 else f"{mean:.3f}"
            rows.append(row)
        rows += [{"data": NAMES[group], "method": case, "data sets": 0} for case in unfinished]
        leaders.append(f"{ranked.index[0]} on {NAMES[group]} ({ranked.iloc[0]:.2f})")
    among = "built-in methods" if run.largest else "rivals"
    return Finding(rows, f"The highest AP among the {among}: {', '.join(leaders)}.")


STUDY = Study(
    exhibits=(Exhibit("leaderboard", tables=False), Exhibit("rivals", tables=False)),
    questions=(
        Question(
            "leaderboard",
            "A leaderboard on outside data",
            ("leaderboard", "rivals"),
            "Ordered pairs of different variables at τmax = 2, as means over data sets. AP is the "
            "average precision. Built-in methods are bagged at α = 0.01, or 0.001 with splines. "
            "They rank a pair by the share of its best lag, then by strength, and F1 is that of "
            "the bagged graph. Rivals run once on filled gaps, and their graphs hold the top tenth "
            "of the pairs. A data set on which a method passed its budget of tests is left out. "
            "The five gauges are 30 random connected parts of the flood's network. They overlap, "
            "so their errors are too small.",
            _findings,
            comment="`auto` was developed on these very suites, so expect less elsewhere. "
            "**Where bagsim loses:** on five gauges, every built-in method ranks pairs worse than "
            "a VAR's signed coefficients in the data's units. The flood's authors report a mean "
            "AUROC of 0.83 for that VAR and 0.60 for PCMCI, each tuned and on subgraphs of their "
            "own. The VAR's lead comes from rivers growing downstream: standardised, it is below "
            "chance. It also has the best AUROC on the whole flood, where no method finds a good "
            "graph, lagged correlation has a higher AP than all but `auto`, and LPCMCI passes its "
            "budget. On five gauges the votes of `auto` split over "
            "lags, so its graph has a lower F1 than BOSS's: read `pair_share` there. On fMRI, "
            "VARLiNGAM and even the naive baselines rank about as well as most built-in methods. "
            "The flood is from CausalRivers (Stein et al., ICLR 2025) and the German state "
            "agencies that run the gauges; dl-de/by-2-0.",
        ),
    ),
)
