"""What a rule claims about ancestry. A round's claims are applied together, at its end."""

from bagsim.discovery.methods.lpcmci.nodesets import holds, members
from bagsim.discovery.methods.lpcmci.pag import (
    ANCESTOR,
    CLAIMED_ANCESTOR,
    CLAIMED_NO_ANCESTOR,
    CONFLICT,
    DISPUTED,
    HEAD,
    NO_ANCESTOR,
    TAIL,
    Pag,
    flag,
    flagged,
    mark_at,
    unflag,
    unflag_all,
)
from bagsim.jit import inlined, step


@step
def claim_arrow(pag: Pag, u: int, v: int) -> None:
    """u → v: u is an ancestor of v, so v is none of u."""
    flag(pag, CLAIMED_ANCESTOR, u, v)
    if pag.shift[u] == pag.shift[v]:
        flag(pag, CLAIMED_NO_ANCESTOR, v, u)


@step
def claim_head(pag: Pag, u: int, v: int) -> None:
    """A head at u, on its edge to v: u is no ancestor of v."""
    if not flagged(pag, HEAD, u, v):
        flag(pag, CLAIMED_NO_ANCESTOR, u, v)


@step
def apply_claims(pag: Pag) -> bool:
    """Whether that made *progress*: a new tail or head. A new conflict is none."""
    progress = claimed = False
    for v in range(pag.variables):
        yes, no = pag.far[CLAIMED_ANCESTOR, v], pag.far[CLAIMED_NO_ANCESTOR, v]
        claimed |= yes | no != 0
        for u in members((yes | no) & ~pag.far[DISPUTED, v]):
            if holds(yes & no, u):
                _record(pag, u, v, DISPUTED, CONFLICT)
            elif holds(yes, u):
                progress |= _record(pag, u, v, ANCESTOR, TAIL)
            else:
                progress |= _record(pag, u, v, NO_ANCESTOR, HEAD)
    if claimed:
        drop_claims(pag)
    return progress


@inlined
def drop_claims(pag: Pag) -> None:
    unflag_all(pag, CLAIMED_ANCESTOR)
    unflag_all(pag, CLAIMED_NO_ANCESTOR)


@step
def _record(pag: Pag, u: int, v: int, ancestry: int, mark: int) -> bool:
    """Whether the mark at u is a new one."""
    old = mark_at(pag, u, v)
    flag(pag, ancestry, u, v)
    unflag(pag, old, u, v)
    flag(pag, mark, u, v)
    return mark != old
