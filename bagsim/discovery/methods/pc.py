"""Time-series PC: PCMCI+ without lagged conditions, whose neighbours reach over the lags."""

from bagsim.discovery.records import EngineRecord, MethodRecord
from bagsim.plugins import late

PC = MethodRecord(
    name="pc",
    label="PC",
    engines=(
        EngineRecord(
            "compiled",
            late("discovery.search.engines:compiled", lagged_neighbours=True),
            releases_gil=True,
        ),
        EngineRecord("single", late("discovery.search.engines:in_python", lagged_neighbours=True)),
        EngineRecord(
            "tigramite", late("discovery.tigramite_engine:engine", call="pcmci:PCMCI.run_pcalg")
        ),
    ),
    reserved=True,
    tests_a_link=10,
    memory=lambda shape, windows: 512 * (shape[0] * shape[2]) ** 2,
)
