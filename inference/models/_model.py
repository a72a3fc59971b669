"""A model: a function of named parameters, with all that a fit needs to know of it.

One class serves for a history, for the distribution of S in a class of sites, and for dominance. Whatever sets one
model apart from another is declared in a field of `ModelSpec`, so the other layers need not ask for a model by name.
"""

import inspect
from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple, Self

from ._events import EpochParameters, Event
from ._kinds import Kind
from ._parameters import Values
from ._returns import key_of_returns
from ._split_history import SplitHistory

Kinds = Mapping[str, Kind | None]
"""The kind of each parameter, by name. A parameter of a user's function has None."""

# Keeps the slack finite where both sides of a constraint are 0.
_TINY = 1e-300


class Penalty(NamedTuple):
    """A term that a model adds to the misfit: half the sum of the squares of `residuals(values)`.

    Attributes:
        label: what a result calls it.
        residuals: gives a vector, from the values of the parameters and of the settings.
        names: the parameters that it restrains.
        settings: the kind and the default of each other number that it needs. A user may fix these, but not fit them.
    """

    label: str
    residuals: Callable[[Values], Any]
    names: tuple[str, ...]
    settings: Mapping[str, tuple[Kind, float]] = {}


class Constraint(NamedTuple):
    """An inequality that the parameters must keep.

    Attributes:
        warning: the words for a fit that presses against it.
        sides: gives two numbers, of which the first must be the greater.
    """

    warning: str
    sides: Callable[[Values], tuple[Any, Any]]

    def slack(self, values: Values) -> Any:
        """The difference of the two sides, as a share of their mean. It is negative where the constraint is broken."""
        greater, lesser = self.sides(values)
        return 2 * (greater - lesser) / (greater + lesser + _TINY)


class Sampling(NamedTuple):
    """A model's settings for NUTS.

    Attributes:
        acceptance: the target rate of acceptance.
        linear_in: any sizes in which, once multiplied by θ, the neutral spectrum is linear.
    """

    acceptance: float = 0.9
    linear_in: tuple[str, ...] = ()


class GenomePart(NamedTuple):
    """A part of the genome whose history differs from the model's by two factors.

    Attributes:
        share: of the whole genome.
        size: the factor on every size, the ancestral one too.
        migration: the factor on every rate 2·N0·m, where N0 is this part's ancestral size.
        is_present: if it is given and false, the part is not solved for. It may be traced.
    """

    share: Any
    size: Any
    migration: Any
    is_present: Any = None


class Given(NamedTuple):
    """What a user gives beside the data, in the units that they used. Only a demes model depends on it.

    Attributes:
        uL: the mutation rate per generation, summed over the neutral sites.
        generation_time: in years.
        fixed: the value of each fixed parameter.
        bounds: the two bounds of each bounded parameter.
        priors: the names of the parameters that have a prior.
        is_fit: false for a simulation, in which no parameter is free.
        are_several: whether the data are several neutral spectra.
    """

    uL: float | None = None
    generation_time: float | None = None
    fixed: Values = MappingProxyType({})
    bounds: Values = MappingProxyType({})
    priors: Collection[str] = ()
    is_fit: bool = True
    are_several: bool = False


def _contains_nothing(simpler: "ModelSpec", values: Values) -> list[dict[str, float]]:
    return []


@dataclass(frozen=True, eq=False)
class ModelSpec:
    """A function of named parameters, and its traits. Most models declare only a few of them."""

    name: str
    make: Callable[..., Any]
    """Takes the parameters by name, and returns a history, an S or a distribution of S, or a dominance."""
    kinds: Kinds
    """The parameters of `make`, in the order in which they are reported."""
    _: KW_ONLY
    description: str = ""
    """A phrase for the paragraph of methods."""
    prefix: str = ""
    """Begins the names of the parameters in a fit, as "missense." does."""
    shared: frozenset[str] = frozenset()
    """The parameters that have one value in all the selected classes, and so no prefix."""
    key: Hashable = None
    """Whatever changes the compiled program, beyond the name, `make` and the names of the parameters."""

    # What the parameters of a history mean.
    meanings: Mapping[str, str] = field(default_factory=dict)
    """A phrase for each parameter that has been declared with one."""
    is_users: bool = False
    """Whether a user wrote the function. Its events are then read from what it returns."""
    epochs: tuple[EpochParameters, ...] = ()
    """For the diagram of a named model of one population: the parameters of each epoch, oldest first."""
    splits: SplitHistory | None = None
    """For a named model of several populations: its splits, and the parameters of each epoch."""
    populations: tuple[str, ...] = ()
    """The sampled populations, in the order of the axes. By default, those that last, in the order of founding."""
    flows: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    """For each route of migration, the parameters that are its rate and the size of its destination."""
    events: tuple[Event, ...] = ()
    """The events whose dates are reported, oldest first."""
    constant: Mapping[str, float] = field(default_factory=dict)
    """The values that make the size constant. At these the model's times mean nothing."""
    mixture: Callable[[Values], list[GenomePart]] | None = None
    """Gives the parts of the genome, if their histories differ."""

    # The traits of a model of selection or of dominance.
    changes_in_time: bool = False
    """Whether S changes at some time, which is then a parameter."""
    is_constant_dominance: bool = False
    """Whether the dominance is the one parameter `h`, whatever S is."""

    # How the model is searched and sampled.
    embed: Callable[["ModelSpec", Values], list[dict[str, float]]] = _contains_nothing
    """Takes a simpler model and its values, and lists the values at which this model gives the same history."""
    penalty: Penalty | None = None
    constraints: tuple[Constraint, ...] = ()
    starts: int | None = None
    """The starts in each round of the search. By default that follows from the number of parameters and the cost."""
    guess: Mapping[str, float] = field(default_factory=dict)
    """The values at the first start."""
    further_starts: tuple[Mapping[str, float], ...] = ()
    """The user's, which are tried beside all the others."""
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """Default bounds, in place of those of the kinds."""
    held: Mapping[str, float] = field(default_factory=dict)
    """Parameters that are fixed at these values, unless the user gives them a value, bounds or a prior."""
    sampling: Sampling = field(default_factory=Sampling)
    notes: tuple[str, ...] = ()
    """Warnings about the model itself."""
    mends: tuple[str, ...] = ()
    """A line for each thing that was done to the model unasked, so that its numbers are right."""

    # The order of events, where the parameters can change it.
    orders: Callable[[Values], tuple[Any, list[Any]]] | None = None
    """Gives the index of the order that the events have, and a history for each possible order."""
    exchanged: Callable[[Values, float], "ModelSpec | None"] | None = None
    """For a model that holds only one of many orders. It takes values and a slack, and gives the model in which the
    events that lie within that slack of each other have changed places. It gives None if no events do."""
    shown: Callable[[Values], Any] | None = None
    """Gives the history that a result keeps, where that of `make` may have its unrelated events out of order."""

    # The units of a demes graph.
    time_units: str | None = None
    """Those of the parameters: the graph's, or "relative" for 2·N0 generations."""
    factors: Mapping[str, float] = field(default_factory=dict)
    """For each parameter that users give in other units, how many of those make one of the model's."""
    theta: Callable[[Values], Any] | None = None
    """Gives θ, if that follows from the other parameters."""
    graph: Callable[[Values], Any] | None = None
    """Gives the `demes.Graph`, if the model has real units."""
    N0: Callable[[Values], Any] | None = None
    """Gives the ancestral size in individuals, if the model has real units."""
    generation_time: float | None = None
    """In years, if the model has real units and the generation time is known."""
    powers_of_mutation: Mapping[str, int] = field(default_factory=dict)
    """If the model has real units, the power of the mutation rate with which each of its estimates moves."""
    years: Mapping[str, float] = field(default_factory=dict)
    """For each parameter that is a time in another unit, the factor that turns it into years."""

    def __call__(self, values: Values, *leading: Any) -> Any:
        """Call `make` with its parameters, taken from all those of a fit. A dominance takes S as `leading`."""
        arguments = {name: values[full_name] for name, full_name in zip(self.kinds, self.names, strict=True)}
        return self.make(*leading, **arguments)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names that the parameters have in a fit, which is with the prefix unless they are shared."""
        return tuple(name if name in self.shared else self.prefix + name for name in self.kinds)

    @property
    def settings(self) -> Mapping[str, tuple[Kind, float]]:
        """The settings of the penalty, if there is one."""
        if self.penalty is None:
            return {}
        return self.penalty.settings

    def prefixed(self, prefix: str, shared: Collection[str]) -> Self:
        return replace(self, prefix=prefix, shared=frozenset(shared).intersection(self.kinds))

    def converted(self, fixed: Values, bounds: Values) -> tuple[dict[str, Any], dict[str, Any]]:
        """Convert a user's fixed values and bounds to the units of the parameters."""
        fixed = dict(fixed)
        bounds = dict(bounds)
        for name, factor in self.factors.items():
            if name in fixed:
                fixed[name] = float(fixed[name]) / factor
            elif name in bounds:
                bounds[name] = tuple(float(bound) / factor for bound in bounds[name])
        return fixed, bounds

    def contains(self, other: "ModelSpec") -> bool:
        """Whether the other model is a special case of this one."""
        if len(other.kinds) >= len(self.kinds):
            return False
        # Equal values would be a special case of the other model, which a smaller model might contain too.
        unequal_values = {name: 0.3 + 0.01 * index for index, name in enumerate(other.kinds)}
        return bool(self.embed(other, unequal_values))

    def __eq__(self, other: object) -> bool:
        """Models that are equal share their compiled programs."""
        if not isinstance(other, ModelSpec):
            return False
        return (self.name, self.make, self.names, self.key) == (other.name, other.make, other.names, other.key)

    def __hash__(self) -> int:
        return hash((self.name, self.names))


def users_model(
    function: Callable[..., Any], mentioned: Collection[str], added: Collection[str], skip: int = 0
) -> ModelSpec:
    """Make a model of a user's function, whose arguments are the parameters.

    Args:
        function: returns a history, a model of S or a dominance.
        mentioned: the names that the user gave a value, bounds or a prior. An argument with a default is a parameter
            only if it is mentioned, and `**arguments` takes every name that is.
        added: the parameters that jaxsfs adds itself, which the function may not take.
        skip: how many of the first arguments are not parameters. It is 1 for a dominance, which takes S first.
    """
    name = getattr(function, "__name__", "custom")
    arguments = list(inspect.signature(function).parameters.values())
    kinds: dict[str, Kind | None] = {}
    for argument in arguments[skip:]:
        if argument.name in added:
            raise ValueError(f"{name}: jaxsfs adds {argument.name} itself. Remove or rename that argument.")
        if argument.kind in (argument.VAR_POSITIONAL, argument.POSITIONAL_ONLY):
            raise ValueError(f"{name}: a model takes its parameters by name, as in `def model(nu, tau)`.")
        if argument.kind == argument.VAR_KEYWORD:
            for keyword in sorted(set(mentioned) - set(added)):
                kinds[keyword] = None
        elif argument.default is argument.empty or argument.name in mentioned:
            kinds[argument.name] = None
    key = key_of_returns(function, kinds, takes_S=skip == 1)
    return ModelSpec(name, function, kinds, description=f"our own function, {name}", key=key, is_users=True)
