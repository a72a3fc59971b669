"""A model: a function of named parameters, with all that a fit needs to know of it."""

import inspect
from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple, Self

from ._events import Event
from ._kinds import Kind
from ._returns import key_of_returns

Kinds = Mapping[str, Kind | None]


class Penalty(NamedTuple):
    """Half the sum of the squares of `residuals(values)` adds to the misfit. It holds the parameters in `names`.

    `settings` has the kind and the default of each number that it needs, which a user may fix but not fit.
    """

    label: str
    residuals: Callable[[Mapping[str, Any]], Any]
    names: tuple[str, ...]
    settings: Mapping[str, tuple[Kind, float]] = {}


class Sampling(NamedTuple):
    """NUTS's target rate of acceptance, and any sizes in which, times θ, the neutral spectrum is linear."""

    acceptance: float = 0.9
    linear_in: tuple[str, ...] = ()


class Part(NamedTuple):
    """A `share` of the genome, whose sizes are scaled by `size` and, in their units, rates by `migration`."""

    share: Any
    size: Any
    migration: Any


Values = Mapping[str, Any]


class Constraint(NamedTuple):
    """`sides` gives two numbers, of which the first must be the greater. `warning` is for a fit that presses on it."""

    warning: str
    sides: Callable[[Values], tuple[Any, Any]]

    def slack(self, values: Values) -> Any:
        """The difference of the sides as a share of their mean. It is negative where the constraint is broken."""
        greater, lesser = self.sides(values)
        return 2 * (greater - lesser) / (greater + lesser + 1e-300)


class Given(NamedTuple):
    """What a user gives beside the data, as they gave it. A model with units of its own depends on it.

    `uL` is the mutation rate summed over the neutral sites, and `priors` names the parameters that have one.
    """

    uL: float | None = None
    generation_time: float | None = None
    fixed: Values = MappingProxyType({})
    bounds: Values = MappingProxyType({})
    priors: Collection[str] = ()
    is_fit: bool = True


@dataclass(frozen=True, eq=False)
class Model:
    """No other module asks for a model by name: whatever sets one apart is a field here.

    Attributes:
        kinds: for each parameter of `make`, or None for a user's, whose bounds or prior the user gives.
        description: for the paragraph of methods.
        embed: gives the values at which it equals a simpler model with its own values, or none if it cannot.
        constant: values that make the size constant, at which its times mean nothing.
        populations: those that it samples, in the order of the axes. By default, as they come to be.
        flows: for each route of migration, the parameters that are its rate and the size of its destination.
        events: those whose dates are reported, oldest first.
        starts: for each round of the search. By default that follows from the number of parameters and the cost.
        guess: where the first start lies.
        bounds: in place of those of the kinds.
        held: parameters that are fixed unless the user gives them a value, bounds or a prior.
        notes: warnings about the model itself.
        mends: a line for each thing that was done about it unasked, so that its numbers are right.
        mixture: the parts of the genome, if they differ.
        orders: if events can pass one another, gives the number of their order, and a history for each order.
        exchanged: if it holds only one of many orders of events, gives the model in which those events have changed
            places that are pressed together, to within a slack, at some values. It gives None if none are.
        theta: gives θ, if that follows from the other parameters.
        graph: gives its demes graph, if it has real units of its own.
        N0: gives the ancestral size in individuals, if it has real units of its own.
        generation_time: in years, if it has real units of its own and knows it.
        years: for each parameter that is a time in another unit, the factor that turns it into years.
        time_units: for a demes graph, those of its parameters: the graph's own, or "relative" for 2·N0 generations.
        factors: for a parameter that users give in other units, how many of those make one of its own.
        template: makes the same history in a form that other models have too. Each number is a parameter or constant.
        key: whatever else changes its compiled program.
        prefix: begins the names of its parameters in a fit.
    """

    name: str
    make: Callable[..., Any]
    kinds: Kinds
    _: KW_ONLY
    description: str = ""
    embed: Callable[["Model", Values], list[dict[str, float]]] = lambda simpler, values: []
    constant: Mapping[str, float] = field(default_factory=dict)
    populations: tuple[str, ...] = ()
    flows: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    events: tuple[Event, ...] = ()
    penalty: Penalty | None = None
    constraints: tuple[Constraint, ...] = ()
    starts: int | None = None
    guess: Mapping[str, float] = field(default_factory=dict)
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    held: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    mends: tuple[str, ...] = ()
    sampling: Sampling = field(default_factory=Sampling)
    mixture: Callable[[Values], list[Part]] | None = None
    orders: Callable[[Values], tuple[Any, list[Any]]] | None = None
    exchanged: Callable[[Values, float], "Model | None"] | None = None
    theta: Callable[[Values], Any] | None = None
    graph: Callable[[Values], Any] | None = None
    N0: Callable[[Values], Any] | None = None
    generation_time: float | None = None
    years: Mapping[str, float] = field(default_factory=dict)
    time_units: str | None = None
    factors: Mapping[str, float] = field(default_factory=dict)
    template: Callable[..., Any] | None = None
    key: Hashable = None
    prefix: str = ""

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Those of its parameters in a fit."""
        return tuple(self.prefix + name for name in self.kinds)

    @property
    def settings(self) -> Mapping[str, tuple[Kind, float]]:
        return self.penalty.settings if self.penalty else {}

    def converted(self, fixed: Values, bounds: Values) -> tuple[dict[str, Any], dict[str, Any]]:
        """The fixed values and the bounds that were `Given`, in the units of its parameters."""
        fixed, bounds = dict(fixed), dict(bounds)
        for name, factor in self.factors.items():
            if name in fixed:
                fixed[name] = float(fixed[name]) / factor
            elif name in bounds:
                bounds[name] = tuple(float(bound) / factor for bound in bounds[name])
        return fixed, bounds

    def prefixed(self, prefix: str) -> Self:
        return replace(self, prefix=prefix)

    def __call__(self, values: Mapping[str, Any], *leading: Any) -> Any:
        return self.make(*leading, **{name: values[self.prefix + name] for name in self.kinds})

    def contains(self, other: "Model") -> bool:
        """Whether the other is a special case of it."""
        unequal = {name: 0.3 + 0.01 * k for k, name in enumerate(other.kinds)}
        return len(other.kinds) < len(self.kinds) and bool(self.embed(other, unequal))

    @property
    def _identity(self) -> tuple[Any, ...]:
        return self.name, self.make, self.names, self.key

    # Equal models share their compiled programs.
    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash((self.name, self.names))


def users_model(
    function: Callable[..., Any], mentioned: Collection[str], added: Collection[str], skip: int = 0
) -> Model:
    """Its arguments after the first `skip` are parameters. One with a default keeps it unless it is `mentioned`."""
    name = getattr(function, "__name__", "custom")
    kinds: dict[str, Kind | None] = {}
    for argument in list(inspect.signature(function).parameters.values())[skip:]:
        if argument.name in added:
            raise ValueError(f"{name}: jaxsfs adds {argument.name} itself. Remove or rename that argument.")
        if argument.kind in (argument.VAR_POSITIONAL, argument.POSITIONAL_ONLY):
            raise ValueError(f"{name}: a model takes its parameters by name, as in `def model(nu, tau)`.")
        if argument.kind == argument.VAR_KEYWORD:
            kinds |= dict.fromkeys(sorted(set(mentioned) - set(added)))
        elif argument.default is argument.empty or argument.name in mentioned:
            kinds[argument.name] = None
    key = key_of_returns(function, kinds, takes_S=skip == 1)
    return Model(name, function, kinds, description=f"our own function, {name}", key=key)
