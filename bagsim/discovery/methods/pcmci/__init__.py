"""Plain PCMCI (Runge et al. 2019): conditions chosen once, then a test of every pair."""

from bagsim.discovery.records import EngineRecord, MethodRecord
from bagsim.plugins import late

CONDITIONS_ALPHA = 0.2  # liberal, since a missed condition costs more than a needless one

PCMCI = MethodRecord(
    name="pcmci",
    label="PCMCI",
    engines=(
        EngineRecord(
            "compiled", late("discovery.methods.pcmci.engines:compiled"), releases_gil=True
        ),
        EngineRecord("single", late("discovery.methods.pcmci.engines:in_python")),
        EngineRecord(
            "tigramite",
            late(
                "discovery.tigramite_engine:engine",
                call="pcmci:PCMCI.run_pcmci",
                options={"pc_alpha": CONDITIONS_ALPHA},
                level="alpha_level",
            ),
        ),
    ),
    tests_a_link=5,
)
