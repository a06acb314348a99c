"""LPCMCI (Gerhardus and Runge 2020), which allows hidden causes. `search` is the place to begin."""

from bagsim.discovery.records import EngineRecord, MethodRecord
from bagsim.plugins import late

# As in the paper on bagging.
PRELIMINARY_PHASES = 4
LAST_NON_ANCESTRAL_LEVEL = 3

MOST_COMPILED_NODES = 63  # a set of nodes is an int64, whose last bit is the sign

LPCMCI = MethodRecord(
    name="lpcmci",
    label="LPCMCI",
    engines=(
        EngineRecord(
            "linear",
            late("discovery.methods.lpcmci.compiled:engine"),
            releases_gil=True,
            fits=lambda shape: shape[0] * shape[2] <= MOST_COMPILED_NODES,
        ),
        EngineRecord("single", late("discovery.methods.lpcmci.interpreted:engine")),
        EngineRecord(
            "tigramite",
            late(
                "discovery.tigramite_engine:engine",
                call="lpcmci:LPCMCI.run_lpcmci",
                options={
                    "n_preliminary_iterations": PRELIMINARY_PHASES,
                    "max_p_non_ancestral": LAST_NON_ANCESTRAL_LEVEL,
                },
                pag=True,
            ),
        ),
    ),
    hidden_causes=True,
    reserved=True,
    tests_a_link=30,
)
