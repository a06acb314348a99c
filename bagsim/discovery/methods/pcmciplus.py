"""PCMCI+ (Runge 2020): lagged conditions first, then PC among the lag-0 neighbours."""

from bagsim.discovery.records import EngineRecord, MethodRecord
from bagsim.plugins import late

PCMCIPLUS = MethodRecord(
    name="pcmciplus",
    label="PCMCI+",
    engines=(
        EngineRecord(
            "compiled",
            late("discovery.search.engines:compiled", lagged_neighbours=False),
            releases_gil=True,
        ),
        EngineRecord("single", late("discovery.search.engines:in_python", lagged_neighbours=False)),
        EngineRecord(
            "tigramite", late("discovery.tigramite_engine:engine", call="pcmci:PCMCI.run_pcmciplus")
        ),
    ),
    reserved=True,
    memory=lambda shape, windows: 512 * shape[0] ** 2,  # a matrix for each member of a subset
)
