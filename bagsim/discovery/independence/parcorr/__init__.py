"""ParCorr: the t-test of a partial correlation, from one Gram matrix a replica."""

from bagsim.discovery.records import IndependenceRecord
from bagsim.plugins import late

PARCORR = IndependenceRecord(
    name="parcorr",
    label="ParCorr",
    linear=True,
    terms=late("discovery.terms:linear_terms"),
    compiled=late("discovery.independence.parcorr.compiled:new_test"),
    single=late("discovery.independence.parcorr.single:new_test"),
    tigramite="parcorr:ParCorr",
)
