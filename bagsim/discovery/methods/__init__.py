"""The table of base methods. docs/architecture.md has the recipe for adding one."""

from bagsim.discovery.methods.boss import BOSS
from bagsim.discovery.methods.lpcmci import LPCMCI
from bagsim.discovery.methods.pc import PC
from bagsim.discovery.methods.pcmci import PCMCI
from bagsim.discovery.methods.pcmciplus import PCMCIPLUS
from bagsim.discovery.methods.var import VAR

METHODS = {record.name: record for record in (PCMCIPLUS, PC, LPCMCI, PCMCI, VAR, BOSS)}
DEFAULT_METHOD = PCMCIPLUS.name
