"""Background knowledge: links that are forbidden or required, by the names of their variables.

| link                   | meaning                                                   |
|------------------------|-----------------------------------------------------------|
| "A->B@1"               | A causes B at lag 1                                       |
| "A-B@0"                | A and B are linked at lag 0, either way round             |
| "A->B", "A-B"          | the same at every lag; such a link can only be forbidden  |
| ("A", "B", 1)          | "A->B@1", for any names; a lag of None means every lag    |
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from bagsim.edges import BACKWARD, FORWARD, NONE, UNORIENTED
from bagsim.errors import InputError, unknown_name
from bagsim.graph import on_cycle

Link = str | tuple[str, str, int | None]

_FORMS = "Write 'A->B@1' for A causing B at lag 1, or 'A-B@0' for either direction at lag 0."


@dataclass(frozen=True)
class Assumptions:
    """Background knowledge, with dims (cause, effect, lag)."""

    start: np.ndarray  # coded: each link that may exist, with the orientation it must have
    required: np.ndarray  # links that exist for certain

    @staticmethod
    @lru_cache(maxsize=8)
    def none(shape: tuple[int, int, int]) -> "Assumptions":
        """No knowledge. Every sample of a study shares it, so it is read-only."""
        start, required = np.full(shape, FORWARD, np.uint8), np.zeros(shape, bool)
        start[:, :, 0] = np.where(np.eye(shape[0]), NONE, UNORIENTED)
        start.flags.writeable = required.flags.writeable = False
        return Assumptions(start, required)


class _ParsedLink(NamedTuple):
    cause: int
    effect: int
    lag: int | None  # None for every lag
    directed: bool
    text: str  # as the user wrote it


def assumptions(
    names: Sequence[str],
    tau_max: int,
    forbid: Link | Iterable[Link] = (),
    require: Link | Iterable[Link] = (),
) -> Assumptions | None:
    """What the search may assume, or None if nothing is forbidden or required.

    Forbidding A->B at lag 0 leaves B->A possible: if the pair is linked, it is that way round.

    Raises:
        InputError: A link cannot be read, or the links cannot all hold.
    """
    forbidden = [_read(link, names, tau_max) for link in _as_list(forbid)]
    required = [_read(link, names, tau_max) for link in _as_list(require)]
    if not forbidden and not required:
        return None

    shape = (len(names), len(names), tau_max + 1)
    allowed = Assumptions.none(shape).start != NONE
    for parsed in forbidden:
        allowed &= ~_arrows(parsed, shape)
    certain = np.zeros(shape, bool)
    for parsed in required:
        _require(parsed, allowed, certain)

    start = np.where(allowed, FORWARD, NONE).astype(np.uint8)
    forward, backward = allowed[:, :, 0], allowed[:, :, 0].T
    start[:, :, 0] = np.select(
        [forward & backward, forward, backward], [UNORIENTED, FORWARD, BACKWARD], NONE
    )
    _check_acyclic(start, names)
    return Assumptions(start, certain)


def named_variables(names: Sequence[str], tau_max: int, *lists: Link | Iterable[Link]) -> set[int]:
    """Return the positions of the variables at the ends of these links."""
    links = [_read(link, names, tau_max) for links in lists for link in _as_list(links)]
    return {end for link in links for end in (link.cause, link.effect)}


def _arrows(parsed: _ParsedLink, shape: tuple[int, ...]) -> np.ndarray:
    """The arrows that a link speaks of, as a (cause, effect, lag) mask."""
    arrows = np.zeros(shape, bool)
    arrows[parsed.cause, parsed.effect, slice(None) if parsed.lag is None else parsed.lag] = True
    return arrows if parsed.directed else arrows | arrows.swapaxes(0, 1)


def _require(parsed: _ParsedLink, allowed: np.ndarray, certain: np.ndarray) -> None:
    """Mark a link as certain. A lag-0 arrow also rules out its reverse."""
    cause, effect, lag, directed, text = parsed
    if lag is None:
        raise InputError(f"The required link {text} needs a lag. {_FORMS}")
    if lag > 0 and not directed:
        raise InputError(f"The required link {text} is lagged, so it needs an arrow. {_FORMS}")
    if not (allowed & _arrows(parsed, allowed.shape)).any():
        raise InputError(
            f"The link {text} is required, but it is also forbidden or its reverse is required. "
            "Drop one of the two."
        )
    certain[cause, effect, lag] = True
    if lag == 0:
        certain[effect, cause, 0] = True
        allowed[effect, cause, 0] &= not directed


def _check_acyclic(start: np.ndarray, names: Sequence[str]) -> None:
    cyclic = on_cycle(start[:, :, 0] == FORWARD)
    if cyclic.any():
        arrows = ", ".join(f"{names[i]}->{names[j]}" for i, j in np.argwhere(cyclic))
        raise InputError(
            f"The forbidden and required links leave a cycle at lag 0: {arrows}. (Forbidding one "
            "direction fixes the other.) Drop one of them, or forbid a pair both ways: 'A-B@0'."
        )


def _as_list(links: Any) -> list[Any]:
    """Nothing, one link or several."""
    if links is None:
        return []
    if isinstance(links, str) or not isinstance(links, Iterable):
        return [links]
    links = list(links)
    is_triple = len(links) == 3 and isinstance(links[2], Integral | None)
    return [tuple(links)] if is_triple else links


def _read(link: object, names: Sequence[str], tau_max: int) -> _ParsedLink:
    parsed = _from_text(link, names) if isinstance(link, str) else _from_triple(link, names)
    if parsed.lag is not None and not 0 <= parsed.lag <= tau_max:
        raise InputError(
            f"The link {parsed.text} has lag {parsed.lag}, but lags run from 0 to tau_max = "
            f"{tau_max}. Change the lag, or raise tau_max (--tau-max)."
        )
    if parsed.cause == parsed.effect and parsed.lag == 0:
        raise InputError(f"The link {parsed.text} joins a variable to itself, so its lag is not 0.")
    return parsed


def _from_triple(link: object, names: Sequence[str]) -> _ParsedLink:
    match link:
        case (cause, effect, Integral() | None as lag):
            ends = (_position(str(cause), names), _position(str(effect), names))
            return _ParsedLink(*ends, None if lag is None else int(lag), True, repr(link))
    raise InputError(f"Cannot read the link {link!r}. Give text, or (cause, effect, lag). {_FORMS}")


def _from_text(text: str, names: Sequence[str]) -> _ParsedLink:
    """Names may hold '-', '>' and '@' themselves, so every way to cut the text is tried."""
    cuts = _cuts(text)
    if not cuts:
        raise InputError(f"Cannot read the link {text!r}. {_FORMS}")
    fitting = [cut for cut in cuts if cut[0] in names and cut[1] in names]
    if len(fitting) > 1:
        raise InputError(
            f"The link {text!r} can be read in several ways with these names. Rename a column, "
            "or in Python give it as (cause, effect, lag)."
        )
    # If none fits, the cut with an arrow and the most known names shows which name is wrong.
    nearest = max(cuts, key=lambda cut: (cut[3], (cut[0] in names) + (cut[1] in names)))
    cause, effect, lag, directed = fitting[0] if fitting else nearest
    return _ParsedLink(_position(cause, names), _position(effect, names), lag, directed, repr(text))


def _cuts(text: str) -> list[tuple[str, str, int | None, bool]]:
    """Each reading of the text as (cause, effect, lag, directed)."""
    bodies: list[tuple[str, int | None]] = [(text, None)]
    if lagged := re.fullmatch(r"(.*)@\s*(-?\d{1,9})\s*", text, re.DOTALL):
        bodies.insert(0, (lagged[1], int(lagged[2])))
    return [
        (body[:at].strip(), body[at + len(joint) :].strip(), lag, joint != "-")
        for body, lag in bodies
        for joint in ("-->", "->", "-")
        for at in range(1, len(body) - len(joint))
        if body.startswith(joint, at)
    ]


def _position(name: str, names: Sequence[str]) -> int:
    if name not in names:
        raise unknown_name("variable", name, names)
    return list(names).index(name)


def by_effect(links: np.ndarray) -> np.ndarray:
    """A copy of an array by (cause, effect, lag), with dims (effect, node) as searches keep it."""
    return links.transpose(1, 2, 0).reshape(len(links), -1).copy()
