"""The table of independence tests.

`discover --help` reads this file, so each test's code is imported only when it first runs.
"""

from dataclasses import replace

from bagsim.discovery.records import IndependenceRecord
from bagsim.plugins import late

# ParCorr: the t-test of a partial correlation, from one Gram matrix a replica.
PARCORR = IndependenceRecord(
    name="parcorr",
    label="ParCorr",
    linear=True,
    terms=late("discovery.terms:linear_terms"),
    compiled=late("discovery.independence.parcorr:compiled_test"),
    in_python=late("discovery.independence.parcorr:python_test"),
    tigramite="parcorr:ParCorr",
)


# GPDC: Gaussian-process regression, then the distance correlation of the residuals.
GPDC = IndependenceRecord(
    name="gpdc",
    label="GPDC",
    in_python=late("discovery.independence.gpdc.test:python_test", fit_repeats=False),
    tigramite="gpdc:GPDC",
    seconds=late("discovery.independence.gpdc.test:seconds_a_test"),
    cost_advice="GPDC's time grows with the cube of the windows, and its memory with their "
    "square. Use fewer, or the test 'parcorr'.",
    memory=lambda shape, windows: 3 * 8 * windows**2,  # a regression holds three matrices
    revision=1,
)
GPDC_REPEATS = replace(
    GPDC,
    name="gpdc_repeats",
    label="GPDC on repeats",
    in_python=late("discovery.independence.gpdc.test:python_test", fit_repeats=True),
)


# The spline test: an F-test of additive, smooth effects, from one Gram matrix a replica.
SPLINE = IndependenceRecord(
    name="spline",
    label="spline test",
    terms=late("discovery.terms:spline_terms"),
    compiled=late("discovery.independence.spline:compiled_test"),
    single=late("discovery.independence.spline:single_test"),
    in_python=late("discovery.independence.spline:python_test"),
    fewest_windows=24,  # a test given three conditions fits twelve columns
    memory=late("discovery.independence.spline:memory"),
)


# RobustParCorr: ParCorr on the normal scores of each replica's ranks.
ROBUST_PARCORR = IndependenceRecord(
    name="robust_parcorr",
    label="RobustParCorr",
    ranked=True,
    terms=PARCORR.terms,
    compiled=late("discovery.independence.ranks:compiled_test"),
    tigramite="robust_parcorr:RobustParCorr",
    options_in_tigramite=True,
    memory=lambda shape, windows: 13 * windows * shape[0] * (2 * shape[2] - 1),  # scores, orders
)


# G²: the likelihood-ratio test of a contingency table.
GSQUARED = IndependenceRecord(
    name="gsquared",
    label="G²",
    compiled=late("discovery.independence.gsquared:compiled_test"),
    single=late("discovery.independence.gsquared:single_test"),
    tigramite="gsquared:Gsquared",
    options_in_tigramite=True,
    categorical=True,
    check_data=late("discovery.independence.tigramite_tests:check_categories", test="gsquared"),
    memory=lambda shape, windows: 4 * windows * shape[0] * (2 * shape[2] - 1),
)


# The regression test, for numbers beside categories: tigramite's RegressionCI.
REGRESSION = IndependenceRecord(
    name="regression",
    label="RegressionCI",
    compiled=late("discovery.independence.regression:compiled_test"),
    single=late("discovery.independence.regression:single_test"),
    tigramite="regressionCI:RegressionCI",
    options_in_tigramite=True,
    mixed=True,
)


# The tests that only tigramite runs.
_ONLY_IN_TIGRAMITE = (
    IndependenceRecord(
        "parcorr_wls",
        "ParCorrWLS",
        tigramite=f"{__name__}.parcorr_wls:ParCorrWLS",
        tigramite_windows=late("discovery.independence.tigramite_tests:in_standard_units"),
        check_data=late("discovery.independence.tigramite_tests:flat_stretch_warnings"),
    ),
    IndependenceRecord(
        "cmiknn",
        "CMIknn",
        tigramite="cmiknn:CMIknn",
        tigramite_options={"workers": 1},  # replicas fill the cores already
    ),
    IndependenceRecord(
        "cmisymb",
        "CMIsymb",
        tigramite="cmisymb:CMIsymb",
        categorical=True,
        check_data=late("discovery.independence.tigramite_tests:check_categories", test="cmisymb"),
    ),
)


TESTS = {
    record.name: record
    for record in (
        *(PARCORR, GPDC, GPDC_REPEATS, ROBUST_PARCORR),
        *_ONLY_IN_TIGRAMITE,
        *(GSQUARED, SPLINE, REGRESSION),
    )
}
