"""The spec of an analysis: every option, declared once.

A new field of `Spec` is at once a keyword of `discover`, a flag, an attr of the result and, if it
names a `table`, a key of an experiment file. `discover --help` reads this module, so it imports
nothing heavy at its top.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from bagsim.analysis.resampling import DEFAULT_RESAMPLING, RESAMPLINGS, STRETCH, UNCHANGED, Draw
from bagsim.analysis.rules import DEFAULT_RULE, RULES
from bagsim.discovery import DEFAULT_METHOD, DEFAULT_TEST
from bagsim.discovery.declaration import Declaration
from bagsim.discovery.independence import TESTS
from bagsim.discovery.methods import BOSS, METHODS
from bagsim.errors import InputError, unknown_name
from bagsim.options import declare

if TYPE_CHECKING:
    from bagsim.data.treatment import Treatment
    from bagsim.discovery.engine import Method

DEFAULT_ALPHA = 0.01
AUTO = "auto"  # as alpha: let twins choose it. As the method: let `auto.py` choose it and these
CHOSEN_BY_AUTO = ("test", "alpha", "resampling", "block_length", "subsample")


def _check_alpha(key: str, alpha: Any) -> float | tuple[float, ...] | str:
    from bagsim.schema import Alpha, checked, distinct

    if isinstance(alpha, str) and alpha != AUTO:
        raise InputError(
            f"{key} = {alpha!r} will not do: it should be a number, without quotes, or 'auto'."
        )
    if not isinstance(alpha, tuple):
        return alpha if isinstance(alpha, str) else checked(key, alpha, Alpha)
    if AUTO in alpha:
        raise InputError(f"{key} = 'auto' chooses one value, so it cannot stand in a list.")
    return tuple(checked(key, one, Alpha) for one in distinct(key, alpha))


def _parse_alpha(words: list[str]) -> float | str | list[float | str]:
    try:
        alphas = [word if word == AUTO else float(word) for word in words]
    except ValueError:
        raise InputError(f"--alpha takes numbers such as 0.01, or auto, not {words!r}.") from None
    return alphas if len(alphas) > 1 else alphas[0]


def _check_subsample(key: str, size: Any) -> float | None:
    from bagsim.schema import checked

    size = checked(key, size, float | None, gt=0, le=10**12)
    if size is None or size < 1:
        return size
    if size == 1 or size % 1:
        raise InputError(
            f"{key} = {size:g} will not do: it should be a share below 1, or a whole number of "
            "windows above 1."
        )
    return int(size)


def _one_of(what: str, names: Collection[str]) -> Callable[[str, Any], str]:
    def check(key: str, name: Any) -> str:
        if not isinstance(name, str) or name not in names:
            raise unknown_name(what, name, names)
        return name

    return check


def _check_method_options(key: str, options: Any) -> dict[str, Any] | None:
    """The names and values are checked later, by the method that they are for."""
    from bagsim.schema import checked

    return dict(checked(key, options, Mapping[str, Any])) or None


def _check_names(key: str, names: Any) -> tuple[str, ...]:
    """Whether the data have these variables is checked once they are read."""
    several = isinstance(names, Iterable) and not isinstance(names, str)
    return tuple(map(str, names if several else () if names is None else [names]))


def _check_targets(key: str, names: Any) -> tuple[str, ...]:
    return tuple(dict.fromkeys(_check_names(key, names)))


def _checked_when_used(key: str, value: Any) -> Any:
    """Names of plug-ins and of links are checked later, against what is installed or was read."""
    return tuple(value) if isinstance(value, Iterator) else value  # it is read more than once


@dataclass(frozen=True, kw_only=True)
class Spec:
    """How a sample is analysed. `schema.checked_options` checks a user's values for it."""

    tau_max: int = declare(
        help="The largest lag that a link may have, in time steps.",
        metavar="K",
        limits={"ge": 0},
        listed=True,
        table="discovery",
        recorded="always",
    )
    alpha: float | tuple[float, ...] | Literal["auto"] = declare(
        DEFAULT_ALPHA,
        help="The significance level of each test. Several give one graph each, and 'auto' "
        "chooses one.",
        metavar="A,...",
        words="commas",
        parse=_parse_alpha,
        check=_check_alpha,
        table="discovery",
        recorded="always",
    )
    method: str | Callable[..., Any] = declare(
        DEFAULT_METHOD,
        help=f"The base method: {', '.join(METHODS)}, or your own as package.module:function. auto "
        "chooses the method, the test, alpha and the resampling from the data.",
        metavar="NAME",
        listed=True,
        check=_checked_when_used,
        table="discovery",
        recorded="always",
    )
    method_options: Mapping[str, Any] | None = declare(
        None,
        help="Options of the base method, such as max_conds_dim=2.",
        metavar="KEY=VALUE",
        words="pairs",
        flag="--method-option",
        check=_check_method_options,
        table="discovery",
        swept=False,
    )
    test: str | Callable[..., Any] = declare(
        DEFAULT_TEST,
        help=f"The independence test: {', '.join(TESTS)}, or your own as package.module:function.",
        metavar="NAME",
        listed=True,
        check=_checked_when_used,
        table="discovery",
        recorded="always",
    )
    test_options: Mapping[str, Any] | None = declare(
        None,
        help="Options of the test.",
        metavar="KEY=VALUE",
        words="pairs",
        flag="--test-option",
        table="discovery",
        swept=False,
    )
    discrete: Sequence[str] = declare(
        (),
        help="The variables that are categories, for the test regression.",
        metavar="A,B",
        words="commas",
        check=_check_names,
    )
    targets: Sequence[str] = declare(
        (),
        help="Seek only the links into these variables, which is far quicker among many.",
        metavar="A,B",
        words="commas",
        check=_check_targets,
    )
    forbid: Sequence[Any] = declare(
        (),
        help="Rule out 'A->B@1', 'A->B' (every lag) or 'A-B@0' (both ways).",
        metavar="LINK",
        words="repeated",
        check=_checked_when_used,
        table="discovery",
        swept=False,
    )
    require: Sequence[Any] = declare(
        (),
        help="Take 'A->B@1' or 'A-B@0' (either way) as certain.",
        metavar="LINK",
        words="repeated",
        check=_checked_when_used,
        table="discovery",
        swept=False,
    )
    engine: str = declare(
        "auto",
        help="auto, native, or tigramite to run tigramite itself as a reference.",
        metavar="NAME",
        table="discovery",
        recorded="always",
    )
    max_tests: int | None = declare(
        None,
        help="Give up when one run needs more independence tests.",
        metavar="N",
        limits={"ge": 1, "le": 10**18},
        table="discovery",
        swept=False,
    )
    timeout: float | None = declare(
        None,
        help="Give up when one run of the method takes longer.",
        metavar="SECONDS",
        limits={"gt": 0},
        table="discovery",
        swept=False,
    )
    replicas: int = declare(
        100,
        help="The number of replicas. 0 runs the base method alone.",
        metavar="B",
        limits={"ge": 0, "le": 10**9},
        table="bagging",
        recorded="always",
    )
    aggregation: str = declare(
        DEFAULT_RULE,
        help=f"How votes become a graph: {', '.join(RULES)}.",
        metavar="RULE",
        check=_one_of("aggregation rule", RULES),
        table="bagging",
        recorded="always",
    )
    resampling: str = declare(
        DEFAULT_RESAMPLING,
        help=f"How a replica is drawn: {', '.join(RESAMPLINGS)}.",
        metavar="KIND",
        check=_one_of("resampling", RESAMPLINGS),
        table="bagging",
        recorded="always",
    )
    block_length: int | None = declare(
        None,
        help="Windows in a block: the cube root of their number unless given.",
        metavar="N",
        limits={"ge": 1},
        table="bagging",
    )
    subsample: float | None = declare(
        None,
        help="The windows in a subsample: a share below 1, or their number. 0.632 unless given.",
        metavar="SIZE",
        check=_check_subsample,
        table="bagging",
    )
    seed: int = declare(
        0,
        help="The same seed gives the same result.",
        metavar="S",
        limits={"ge": 0},
        recorded="always",
    )
    gaps: str = declare(
        "drop",
        help="drop leaves out each window that touches a missing value. fill draws the missing "
        "values anew for each replica.",
        metavar="HOW",
        check=_one_of("way to treat gaps", ("drop", "fill")),
        table="discovery",
    )
    probability: bool = declare(
        False,
        help="Add the chance that each link is true. It takes some 17 times as long.",
        table="discovery",
        swept=False,
    )
    effects: int | None = declare(
        None,
        help="Add direct effects, and total effects up to this many steps, with intervals.",
        metavar="H",
        limits={"ge": 0, "le": 10_000},
    )
    workers: int | None = declare(
        None,
        help="How many CPUs to use: all unless given. It never changes the result.",
        metavar="N",
        limits={"ge": 1},
        recorded="never",
    )

    # An experiment sets this, so that its store opens without the plug-in.
    declared: Declaration | None = None

    @property
    def declaration(self) -> Declaration:
        """What the base method takes and gives."""
        if self.declared is not None:
            return self.declared
        from bagsim.discovery.dispatch import declaration_of

        return declaration_of(self.base_method().name)

    # For an experiment's samples. In `discover` these are options of `Reading`, which has more.
    difference: bool = declare(False, help="Analyse changes from step to step.", table="discovery")
    detrend: bool = declare(False, help="Remove a linear trend.", table="discovery")
    deseason: bool | Literal["standardise"] = declare(
        False, help="Remove the cycle of `period` steps, or of the dates.", table="discovery"
    )
    period: int | None = declare(
        None, help="The length of that cycle.", limits={"ge": 2}, table="discovery"
    )

    @property
    def treatment(self) -> "Treatment":
        from bagsim.data.treatment import Treatment

        return Treatment(
            difference=self.difference,
            detrend=self.detrend,
            deseason=self.deseason,
            period=self.period if self.deseason else None,
        )

    @property
    def alphas(self) -> tuple[float, ...]:
        """The α values to run. The default stands in for one that is yet to be chosen."""
        if isinstance(self.alpha, tuple):
            return self.alpha
        return (DEFAULT_ALPHA if isinstance(self.alpha, str) else self.alpha,)

    @property
    def chooses_alpha(self) -> bool:
        return self.alpha == AUTO and not (self.chain_length or self.chooses_method)

    @property
    def chooses_method(self) -> bool:
        if self.method != AUTO:
            return False
        from bagsim.discovery.methods.plugin import installed_plugins

        return AUTO not in installed_plugins()

    @property
    def learns_probability(self) -> bool:
        """Whether twins are to turn the shares into probabilities."""
        return self.probability and not self.chain_length

    @property
    def needs_twins(self) -> bool:
        return self.learns_probability or self.chooses_alpha

    @property
    def chain_length(self) -> int:
        """How many replicas in a row are draws from one Markov chain; 0 if they are resampled."""
        from bagsim.discovery.dispatch import chain_length

        return chain_length(self.base_method())

    @property
    def keeps_gaps(self) -> bool:
        """Whether windows that touch a gap are analysed too."""
        from bagsim.discovery.dispatch import independence_record

        if self.chain_length:
            return independence_record(self.base_method()).linear
        return self.gaps == "fill"

    @property
    def fills_gaps(self) -> bool:
        """Whether each replica gets its own filled series. A posterior draws the gaps itself."""
        return self.gaps == "fill" and not self.chain_length

    def draw(self, windows: int) -> Draw:
        """Return the way to resample that many windows. Raises InputError if they are too few."""
        record = STRETCH if self.declaration.takes_series else RESAMPLINGS[self.resampling]
        record = UNCHANGED if self.chain_length or self.chooses_method else record
        given = getattr(self, record.option) if record.option else None
        return Draw(record, windows, record.resolve(windows, given))

    def base_method(self, names: Sequence[str] = ()) -> "Method":
        """Return the base method, with known links and categories if `names` are given."""
        from bagsim.discovery.engine import Method
        from bagsim.discovery.knowledge import assumptions

        known = assumptions(names, self.tau_max, self.forbid, self.require) if names else None
        for name in set(self.discrete) - set(names) if names else ():
            raise unknown_name("discrete variable", name, names)
        for name in set(self.targets) - set(names) if names else ():
            raise unknown_name("target", name, names)
        return Method(
            name=BOSS.name if self.chooses_method else self.method,
            test=DEFAULT_TEST if self.chooses_method else self.test,
            engine=self.engine,
            test_options=self.test_options or {},
            max_tests=self.max_tests,
            assumptions=known,
            method_options=self.method_options or {},
            timeout=self.timeout,
            declared=self.declared,
            discrete=tuple(i for i, name in enumerate(names) if name in self.discrete),
        )
