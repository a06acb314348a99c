"""The tests that only tigramite runs."""

from bagsim.discovery.records import IndependenceRecord
from bagsim.plugins import late

_CHECKS = "discovery.independence.tigramites.checks"

TIGRAMITES = (
    IndependenceRecord("robust_parcorr", "RobustParCorr", tigramite="robust_parcorr:RobustParCorr"),
    IndependenceRecord(
        "parcorr_wls",
        "ParCorrWLS",
        tigramite=f"{__name__}.weighted:ParCorrWLS",
        tigramite_windows=late(f"{_CHECKS}:fit_to_weigh"),
        check_data=late(f"{_CHECKS}:weights"),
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
        check_data=late(f"{_CHECKS}:categories", test="cmisymb"),
    ),
    IndependenceRecord(
        "gsquared",
        "G²",
        tigramite="gsquared:Gsquared",
        categorical=True,
        check_data=late(f"{_CHECKS}:categories", test="gsquared"),
    ),
)
