"""The likelihood of a spectrum, as one term of a user's own numpyro model.

The means come from an `Observation` and the score from `log_probability`, as in a fit. Most of this module guards
against two silent mistakes that bare arrays allow: folded counts taken for unfolded ones, and a joint spectrum taken
for a batch.
"""

import math
import warnings
from collections.abc import Mapping
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import Distribution, constraints

from jaxsfs._counts import always_masked, frequencies
from jaxsfs._spectrum import Spectrum
from jaxsfs._values import known, require, require_x64, whole_number

from ._observation import Observation, steps_for
from ._poisson import StepValues, log_probability, require_spectrum, require_true_shape, step_values, warn_of_doubts

_MOST_POPULATIONS = 5
# JAX draws Poisson counts in 32 bits, which distorts them at large means.
_LARGEST_MEAN_FOR_JAX = 2000.0
# An unfolded spectrum with this many sites between this frequency and one half has some above one half.
_TELLING_SITES = 15
_NEAR_THE_MIDDLE = 0.35
_SEEMS_FOLDED = "The counts end at n / 2, as those of a folded spectrum do. Say folded=True, or else folded=False."


class _SpectrumSupport(constraints.Constraint):
    """Counts that are discrete, so that NUTS never moves an unobserved spectrum, but may be fractional."""

    is_discrete = True

    def __init__(self, event_dim: int) -> None:
        self._event_dim = event_dim

    def __call__(self, counts: Array) -> Array:
        return jnp.all(counts >= 0, axis=tuple(range(-self._event_dim, 0)))

    def tree_flatten(self) -> Any:
        return (), ((), {"_event_dim": self._event_dim})

    def feasible_like(self, prototype: Array) -> Array:
        return jnp.zeros_like(prototype)


class SpectrumDistribution(Distribution):
    """A numpyro distribution of whole spectra, whose entries are independent Poisson counts.

    A value is an array of n + 1 counts, such as `data.counts`, which may be fractional. Its `log_prob` is that of
    `log_likelihood`. Entries that are left out add nothing to it, and are 0 in `sample` and `mean`.
    `SpectrumDistribution.like` takes the folding, the mask and the populations from a `Spectrum`.

    Args:
        expected: unfolded spectra from `expected_sfs`, along the last axis. Any axes before it are the batch.
        misid: the share of sites whose ancestral allele was taken for the derived one. It may have batch axes.
        folded: whether values count minor alleles. They do not by default, but it must be stated if the mask
            leaves out every entry above n / 2, or if the counts end there, as those of a folded spectrum do.
        mask: True where an entry is left out, as in `Spectrum.mask`. It may have batch axes. Entries 0 and n,
            and the upper half of a folded spectrum, are always left out.
        populations: how many of the last axes make up one joint spectrum, if not 1.
        F: the inbreeding coefficient of the sampled diploids, from 0 to 1. It may have batch axes. For a joint
            spectrum it is one number, or its last axis has one for each population.

    Returns:
        A distribution whose event is one spectrum, in numbers of sites.

    Raises:
        ValueError: for bad input. Where `jit` hides the values, results are NaN instead.

    Example:
        >>> from jaxsfs import History, expected_sfs
        >>> spectra = SpectrumDistribution(expected_sfs(History([]), 4, theta=6.0))
        >>> round(float(spectra.log_prob([0, 6, 3, 2, 0])), 3)
        -4.631
    """

    pytree_data_fields = ("_means", "_used", "_estimate")
    pytree_aux_fields = ("_folded",)

    def __init__(
        self,
        expected: ArrayLike,
        misid: ArrayLike = 0.0,
        *,
        folded: bool | None = None,
        mask: ArrayLike | None = None,
        populations: int | None = None,
        F: ArrayLike | None = None,
    ) -> None:
        require_x64()
        axes = 1
        if populations is not None:
            axes = whole_number("populations", populations, 1, _MOST_POPULATIONS)
        expected = _as_spectra("expected", expected, axes)
        shape = expected.shape[-axes:]
        given = step_values(misid, F, axes)
        if mask is None:
            mask = np.zeros(shape)
        left_out = _as_spectra("mask", mask, axes, shape) != 0

        if populations is None and _looks_joint(expected):
            raise ValueError("expected looks like a joint spectrum. Say populations=2 or more, or else populations=1.")
        if folded is None and _masks_the_upper_half(mask, shape):
            raise ValueError("The mask leaves out every entry above n / 2. Say folded=True, or else folded=False.")
        # None means that the user has not said, so `log_prob` must look at the counts.
        self._folded = None if folded is None else bool(folded)
        self._estimate: Any = None
        observation = Observation(shape, bool(folded)).with_steps(given.by_name)
        self._observe(observation, expected, left_out, given, other_values={})

    @classmethod
    def like(
        cls, data: Spectrum, expected: ArrayLike, misid: ArrayLike = 0.0, *, F: ArrayLike | None = None, **others: Any
    ) -> Self:
        """The distribution of spectra that are counted, folded and masked as `data` is, and as a fit of it would be.

        `expected`, `misid` and `F` are those of the class. Any other keyword is a further parameter of the counting,
        under the name that it has in a fit.

        Returns:
            A distribution whose event has the shape of `data.observed.counts`, in numbers of sites.

        Example:
            >>> from jaxsfs import History, Spectrum, expected_sfs
            >>> data = Spectrum([0, 6, 3, 2, 0]).fold()
            >>> spectra = SpectrumDistribution.like(data, expected_sfs(History([]), 4, theta=6.0))
            >>> spectra.mean.round(6).tolist()
            [0.0, 8.0, 3.0, 0.0, 0.0]
        """
        require_x64()
        require_spectrum(data)
        estimate = None if data.observed is data else data.counts
        data = data.observed
        axes = data.counts.ndim
        observation = Observation.of(data)
        expected = _as_spectra("expected", expected, axes)
        require_true_shape(expected.shape[-axes:], observation)
        given = step_values(misid, F, axes)
        other_values = _checked_other_values(others, axes)
        observation = observation.with_steps([*given.by_name, *other_values])
        warn_of_doubts(observation, data)

        distribution = cls.__new__(cls)
        distribution._folded = data.folded
        distribution._estimate = estimate
        distribution._observe(observation, expected, data.mask, given, other_values)
        return distribution

    def _observe(
        self,
        observation: Observation,
        expected: Array,
        left_out: Any,
        given: StepValues,
        other_values: dict[str, Array],
    ) -> None:
        """Find the means of the counts, which is all that both constructors have left to do."""
        axes = len(observation.shape)
        batch_shapes = {"expected": expected.shape[:-axes], "misid": given.by_name["misid"].shape}
        if len(given.by_name) > 1:
            batch_shapes["F"] = given.F_batch_shape
        for name, value in other_values.items():
            batch_shapes[name] = value.shape
        batch_shapes["mask"] = left_out.shape[:-axes]
        batch_shape = _broadcast(batch_shapes)

        # NaN passes: it is how a vmapped `expected_sfs` turns down a point, and numpyro then tries another.
        if known(jnp.any(expected < 0)):
            raise ValueError("expected has a negative entry. Give the mean counts, as expected_sfs returns them.")
        left_out = left_out | always_masked(observation.shape, observation.folded)
        self._used = _flat(~left_out, axes)
        self._means = _observed_means(observation, _flat(expected, axes), self._used, given, other_values)
        super().__init__(batch_shape, observation.shape)

    @constraints.dependent_property(is_discrete=True)
    def support(self) -> constraints.Constraint:
        """Counts of 0 or more."""
        return _SpectrumSupport(self.event_dim)

    @property
    def mean(self) -> Array:
        """The mean of each entry as it is recorded: inbred, misidentified, folded and masked."""
        return self._means.reshape(self._means.shape[:-1] + self.event_shape)

    @property
    def variance(self) -> Array:
        """The variance of each entry, which is its mean."""
        return self.mean

    def log_prob(self, value: ArrayLike) -> Array:
        """The log-probability of each spectrum of counts in `value`."""
        if self._estimate is not None and _is_known((value, self._estimate)) and np.array_equal(value, self._estimate):
            raise ValueError("data.counts is only an estimate from shallow reads. Observe data.observed.counts.")
        shape = self.event_shape
        axes = len(shape)
        counts = _flat(_as_spectra("The observed spectrum", value, axes, shape), axes)

        # Under NUTS all of JAX is traced, but the counts are still plain numbers, which NumPy can look at.
        plain_counts = None
        if self._folded is None and _is_known(value):
            plain_counts = _flat(np.asarray(value, float), axes)
        if plain_counts is not None and _ends_at_the_middle(plain_counts, shape, _NEAR_THE_MIDDLE):
            raise ValueError(_SEEMS_FOLDED)

        log_prob, are_counts, fits_folding = _checked_log_prob(self._means, counts, self._used, shape, self._folded)
        if known(are_counts) == np.False_:
            raise ValueError("An observed count is negative or not finite. Correct it, or mask the entry.")
        if known(fits_folding) == np.False_:
            if self._folded:
                raise ValueError("folded=True, but there are counts above n / 2. Observe data.fold().counts.")
            raise ValueError(_SEEMS_FOLDED)
        # With only rare alleles this is no proof: a few sites, or strong selection, can leave the upper half empty.
        if plain_counts is not None and _ends_at_the_middle(plain_counts, shape, least_frequency=0.0):
            warnings.warn(_SEEMS_FOLDED, stacklevel=2)
        return log_prob

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Spectra of whole counts. They are floats, so that a mean of NaN gives NaN."""
        return _draw_poisson(key, jnp.broadcast_to(self.mean, self.shape(sample_shape)))


@jax.jit
def _observed_means(
    observation: Observation, expected: Array, used: Array, given: StepValues, other_values: dict[str, Array]
) -> Array:
    """Return the flat means of each spectrum of the batch: 0 where an entry is left out, and NaN for bad input."""
    values = given.by_name | other_values

    def observe_one(spectrum: Array, *numbers: Array) -> Array:
        by_name = dict(zip(values, numbers, strict=True))
        return observation.means(spectrum.reshape(observation.true_shape), by_name)

    signature = "(true)" + ",()" * len(values) + "->(counted)"
    means = jnp.vectorize(observe_one, signature=signature)(expected, *values.values())
    validity = given.validity() * jnp.where(jnp.all(expected >= 0, axis=-1), 1.0, jnp.nan)
    return jnp.where(used, means, 0.0) * validity[..., None]


@jax.jit(static_argnames=("shape", "folded"))
def _checked_log_prob(
    means: Array, counts: Array, used: Array, shape: tuple[int, ...], folded: bool | None
) -> tuple[Array, Array, Array]:
    """Return the log-probabilities, whether all counts are possible ones, and whether all are folded as was stated.

    A spectrum that fails either check gets NaN, since under `jit` no error can be raised.
    """
    fits_folding = jnp.array(True)
    if folded is None:
        fits_folding = ~_ends_at_the_middle(counts, shape, _NEAR_THE_MIDDLE)
    elif folded:
        fits_folding = ~jnp.any(counts[..., _upper_half(shape)] > 0, axis=-1)
    counts = jnp.where(used, counts, 0.0)
    are_counts = jnp.all((counts >= 0) & jnp.isfinite(counts), axis=-1)
    validity = jnp.where(are_counts & fits_folding, 1.0, jnp.nan)
    return log_probability(means, counts, used) * validity, are_counts.all(), fits_folding.all()


@jax.jit
def _draw_poisson(key: Array, means: Array) -> Array:
    small_key, large_key = jax.random.split(key)
    is_small = means <= _LARGEST_MEAN_FOR_JAX
    small = jax.random.poisson(small_key, jnp.where(is_small, means, 0.0))

    # The Cornish–Fisher expansion, whose distribution function is right to 1e-7 at these means.
    z = jax.random.normal(large_key, means.shape)
    deviations = jnp.sqrt(means)
    large = jnp.round(means + deviations * z + (z**2 - 1) / 6 - (z**3 + 2 * z) / (72 * deviations))
    return jnp.where(is_small, small, large)


def _as_spectra(name: str, value: ArrayLike, axes: int, shape: tuple[int, ...] | None = None) -> Array:
    """Return the value as an array whose last `axes` axes are a spectrum, of this `shape` if one is given."""
    if isinstance(value, Spectrum):
        raise ValueError(f"{name} must be an array, not a Spectrum. Pass its .counts or its .mask.")
    try:
        array = jnp.asarray(value, float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be an array of numbers, not {value!r}.") from None

    last_axes = array.shape[-axes:]
    is_a_spectrum = len(last_axes) == axes and math.prod(last_axes) >= 3
    if is_a_spectrum and shape in (None, last_axes):
        return array
    wanted = "for n of 2 or more"
    if shape is not None:
        wanted = f"which is {' × '.join(map(str, shape))} in expected"
    where = "its last axis" if axes == 1 else f"each of its last {axes} axes"
    raise ValueError(f"{name} has shape {array.shape}, but {where} must hold n + 1 entries, {wanted}.")


def _checked_other_values(others: Mapping[str, Any], populations: int) -> dict[str, Array]:
    """Check the values of steps that have no argument of their own, and return them as arrays."""
    kinds = {step.name: step.kind for step in steps_for(populations)}
    values = {}
    for name, value in others.items():
        if name not in kinds:
            raise ValueError(f"The counting has no parameter {name}. It may have: {', '.join(kinds)}.")
        require(name, value, np.vectorize(kinds[name].allows, otypes=[bool]), kinds[name].meaning)
        values[name] = jnp.asarray(value, float)
    return values


def _broadcast(batch_shapes: dict[str, tuple[int, ...]]) -> tuple[int, ...]:
    """Return the shape of the whole batch, given that of each argument by its name."""
    try:
        return jnp.broadcast_shapes(*batch_shapes.values())
    except ValueError:
        described = [f"{name}, {shape}" for name, shape in batch_shapes.items()]
        raise ValueError(
            f"The batch shapes of {', '.join(described[:-1])}, and {described[-1]}, do not broadcast. "
            "Give one of each, or one for each spectrum."
        ) from None


def _flat(array: Any, axes: int) -> Any:
    """Merge the last `axes` axes, which hold a spectrum, into one."""
    entries = math.prod(array.shape[-axes:])
    return array.reshape((*array.shape[:-axes], entries))


def _is_known(value: Any) -> bool:
    """Whether no part of the value is hidden by `jit` or `vmap`."""
    return all(known(leaf) is not None for leaf in jax.tree.leaves(value))


def _upper_half(shape: tuple[int, ...]) -> np.ndarray:
    """Return the flat mask of the segregating entries that folding empties."""
    return (always_masked(shape, True) & ~always_masked(shape, False)).ravel()


def _looks_joint(expected: Array) -> bool:
    """Whether only the two corners are 0. In a batch of one population's spectra, every row is 0 at both ends."""
    entries = known(expected)
    if entries is None or entries.ndim < 2 or not entries.size:
        return False
    has_empty_corners = entries.flat[0] == entries.flat[-1] == 0
    return bool(has_empty_corners and (entries[..., [0, -1]] > 0).any())


def _masks_the_upper_half(mask: ArrayLike, shape: tuple[int, ...]) -> bool:
    """Whether any mask of the batch is that of a folded spectrum."""
    if not _is_known(mask):
        return False
    upper = _flat(np.asarray(mask, bool), len(shape))[..., _upper_half(shape)]
    return bool(upper.size and upper.all(axis=-1).any())


def _ends_at_the_middle(counts: Any, shape: tuple[int, ...], least_frequency: float) -> Any:
    """Whether the flat spectra, taken together, have many sites from `least_frequency` to one half, and none above."""
    frequency = frequencies(shape).ravel()
    upper = _upper_half(shape)
    middle = (frequency > 0) & (frequency >= least_frequency) & (frequency <= 0.5)
    is_upper_empty = upper.any() & ~(counts[..., upper] > 0).any()
    return is_upper_empty & (counts[..., middle].sum() >= _TELLING_SITES)
