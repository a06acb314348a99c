"""The table of independence tests."""

from bagsim.discovery.independence.gpdc import GPDC, GPDC_REPEATS
from bagsim.discovery.independence.parcorr import PARCORR
from bagsim.discovery.independence.spline import SPLINE
from bagsim.discovery.independence.tigramites import TIGRAMITES

TESTS = {record.name: record for record in (PARCORR, GPDC, GPDC_REPEATS, *TIGRAMITES, SPLINE)}
DEFAULT_TEST = PARCORR.name
