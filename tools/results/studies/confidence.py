"""The paper's claims about confidence. All numbers are in % or in points."""

import math
from functools import partial

import numpy as np

from tools.results.evidence import Finding, Number, Row, from_resamples, number, resampled
from tools.results.runs import Run
from tools.results.study import Exhibit, Question, Study

CLASSES = {"all": "all", "contemporaneous": "contemporaneous", "any_lag": "lagged"}
TABLE_1_ALPHAS = (1e-2, 1e-4, 1e-5)
TABLE_1 = {
    ("all", "absent"): (2.7, 1.0, 1.3),
    ("all", "existing"): (4.2, 3.2, 2.8),
    ("contemporaneous", "absent"): (4.7, 2.3, 2.5),
    ("contemporaneous", "existing"): (7.8, 6.5, 5.1),
    ("any_lag", "absent"): (2.2, 0.7, 0.9),
    ("any_lag", "existing"): (1.8, 1.3, 1.5),
}


def by_class(run: Run, name: str, form: str = ".2f", replicas: int = 0) -> dict[str, Number]:
    where = {"alpha": 0.01, "replicas": replicas or run.largest}
    return {
        label: number(run, name, links=links, **where).percent(form)
        for links, label in CLASSES.items()
    }


def _follows(run: Run) -> Finding:
    errors = by_class(run, "mae_overall")
    errors["all"] = errors["all"].below(5)
    return Finding([errors], f"error {errors['all'].text} points")


def _overestimates(run: Run) -> Finding:
    biases = {links: bias.above(0) for links, bias in by_class(run, "bias_40_60", "+.1f").items()}
    return Finding([biases], f"bias {biases['all'].text} points")


def _crossing(run: Run) -> Finding:
    shares = by_class(run, "crossing_overall")
    shares["all"] = shares["all"].above(99)
    return Finding([shares], f"{shares['all'].text} %")


def _one_sample(run: Run) -> Finding:
    claimed = {"all": (2, 3), "contemporaneous": (6, 8), "lagged": (2, 3)}
    errors = by_class(run, "mae_overall", replicas=500)
    errors = {links: error.between(*claimed[links]) for links, error in errors.items()}
    gist = ", ".join(f"{links} {error.text} %" for links, error in errors.items())
    remark = (
        "“All” counts each lag-0 pair twice, as the paper's Table 1 does. Counting it once gives "
        f"{_each_link_once(run, 500)} %."
    )
    return Finding([errors], gist, remark)


def _each_link_once(run: Run, replicas: int) -> Number:
    setting = run.experiment.settings[0]
    variables, tau_max = setting.graph_shape[0], setting.spec.tau_max
    counts = {"contemporaneous": math.comb(variables, 2), "any_lag": variables**2 * tau_max}
    total = sum(
        count * resampled(run, "mae_overall", alpha=0.01, links=links, replicas=replicas)
        for links, count in counts.items()
    )
    return from_resamples(np.divide(total, sum(counts.values()))).percent()


def _more_replicas(run: Run) -> Finding:
    def fall(links: str) -> Number:
        few, many = (
            resampled(run, "mae_overall", alpha=0.01, links=links, replicas=size)
            for size in (25, 500)
        )
        return from_resamples(1 - many / few).percent(".1f").between(5, 15)

    falls = {label: fall(links) for links, label in CLASSES.items()}
    return Finding([falls], f"by {falls['all'].text} %")


def _table_1(run: Run, length: int) -> Finding:
    rows, gaps = [], []
    for (links, presence), published in TABLE_1.items():
        row: Row = {"links": f"{CLASSES[links]}, {presence}"}
        where = {"length": length, "replicas": run.largest, "links": links, "presence": presence}
        for alpha, theirs in zip(TABLE_1_ALPHAS, published, strict=True):
            ours = number(run, "mae", alpha=alpha, **where).percent()
            row[f"α = {alpha:g}: paper"] = f"{theirs:.1f}"
            row[f"α = {alpha:g}: bagsim"] = ours.between(theirs - 1, theirs + 1)
            gaps += [abs(ours.value - theirs)] if ours.known else []
        rows.append(row)
    near = sum(gap <= 1 for gap in gaps)
    gist = f"{near} of {len(gaps)} cells within one point; largest gap {max(gaps, default=0):.1f}"
    return Finding(rows, gist)


STUDY = Study(
    exhibits=(
        Exhibit("figure4", ("scatter", "winner_bias", "reliability"), main=("scatter",)),
        Exhibit("calibration2", ("error_against_replicas",)),
        Exhibit("table1", ("scatter",)),
    ),
    claims=(
        Question(
            "follows",
            "Confidence follows the reference",
            ("figure4",),
            "The mean absolute error of the mean confidence, in points. "
            "“Follows” is read as less than 5 over all links.",
            _follows,
        ),
        Question(
            "overestimates",
            "Confidence overestimates references of 40 to 60%",
            ("figure4",),
            "Mean confidence minus the reference, in points, where the reference is 40 to 60%.",
            _overestimates,
        ),
        Question(
            "crossing",
            "More than 99% of error bars cross the diagonal",
            ("figure4",),
            "The share that do, in %.",
            _crossing,
        ),
        Question(
            "one-sample",
            "From one sample, the error is just under 3% for lagged and for all links, "
            "and about 7% for contemporaneous ones",
            ("calibration2",),
            "The mean absolute error at B = 500, in %. The claim is read as 2 to 3, and 6 to 8.",
            _one_sample,
        ),
        Question(
            "more-replicas",
            "The error falls by about a tenth from B = 25 to 500",
            ("calibration2",),
            "The fall, in % of the error at B = 25. “About a tenth” is read as 5 to 15.",
            _more_replicas,
        ),
        *(
            Question(
                f"table1-{length}",
                f"Table 1, if T = {length}",
                ("table1",),
                "The mean absolute error in %, judged against one point either side of the paper's "
                "value, which has a sampling error of its own. The paper does not say which T it "
                "used.",
                partial(_table_1, length=length),
            )
            for length in (200, 500)
        ),
    ),
)
