"""The forward equation of any diffusion of allele frequencies, on the method of lines of the main engine."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from scipy.special import expit

from .._expected import allele_weights
from .._values import Scalar, known, nan_unless, require_choice, require_scalar, require_theta, require_x64, tabulate
from ..engines._grid import Grid
from ..engines._pde import Lines
from ..engines._refinement import Refinement
from ..engines._selected import BY_LINES
from ..engines._stepper import Schedule, advance, settle
from ..engines._time_steps import stage_times
from ._coefficients import Coefficient, Coefficients, LogScale, log_scale
from ._size import Size, SizeCurve, intervals
from ._solution import DiffusionSolution, frequencies, pointwise_error, project

_SCALE_TOLERANCE = 1e-4
# A solve moves to a finer grid unless its error is small for all of these logits.
_WATCHED_LOGITS = 14.0


@dataclass(frozen=True, eq=False)
class Diffusion:
    """Allele frequencies that change with mean a(x, t) and variance b(x, t) per 2·N0 generations.

    New mutations enter through the boundary condition x f → θ · lim x / b as x → 0. Write `a` and `b` with
    `jax.numpy`, for scalars; results are differentiable in whatever they close over. `breaks` lists any
    times at which they jump.

    Returns:
        The diffusion. Nothing is solved until one of its methods is called.

    Example:
        >>> neutral = Diffusion(a=lambda x, t: 0.0, b=lambda x, t: x * (1 - x))
        >>> round(float(neutral.equilibrium(0.25)), 6)  # θ / x
        4.0
    """

    a: Coefficient
    b: Coefficient
    breaks: ArrayLike | tuple[Scalar, ...] = ()

    def __post_init__(self) -> None:
        if not (callable(self.a) and callable(self.b)):
            raise ValueError("a and b must be functions of (x, t), such as lambda x, t: x * (1 - x).")

    @classmethod
    def wright_fisher(cls, size: Size, S: Scalar | Callable[[Array], Scalar] = 0.0, h: Scalar = 0.5) -> Self:
        """The diffusion that `expected_sfs` solves, for a `History` or any function ρ(t).

        Time is in 2·N0 generations, ρ is the size over N0, and S = 2·N0·s may be a function of time.

        Returns:
            A `Diffusion` with a = 2S x (1 − x) (x + h (1 − 2x)) and b = x (1 − x) / ρ(t).

        Example:
            >>> from jaxsfs import History
            >>> Diffusion.wright_fisher(History([]), S=-2.0).a(0.5, 0.0)
            -0.5
        """
        curve = SizeCurve.of(size)
        require_scalar("h", h)
        if not callable(S):
            require_scalar("S", S)

        def a(x: Array, t: Array) -> Array:
            return 2 * (S(t) if callable(S) else S) * x * (1 - x) * (x + h * (1 - 2 * x))  # type: ignore[operator]

        return cls(a, lambda x, t: x * (1 - x) / curve.at(t), curve.breaks)

    def scale(self, x: ArrayLike, t: Scalar = 0.0) -> Array:
        """The scale function with s(0) = 0 and s(1) = 1: the chance of fixation from x, were time frozen at t.

        Returns:
            A probability for each frequency `x`. `t` is in 2·N0 generations.

        Example:
            >>> neutral = Diffusion(a=lambda x, t: 0.0, b=lambda x, t: x * (1 - x))
            >>> round(float(neutral.scale(0.25)), 6)
            0.25
        """
        scale, trust = self._log_scale(x, t)
        return trust * jnp.exp(scale.below - scale.total)

    def speed_density(self, x: ArrayLike, t: Scalar = 0.0) -> Array:
        """The density of the speed measure, 1 / (s′ b), for that scale function.

        Returns:
            A value for each frequency `x`, in 2·N0 generations per unit of frequency.

        Example:
            >>> neutral = Diffusion(a=lambda x, t: 0.0, b=lambda x, t: x * (1 - x))
            >>> round(float(neutral.speed_density(0.5)), 6)
            4.0
        """
        scale, trust = self._log_scale(x, t)
        return trust * jnp.exp(scale.total - scale.slope) / tabulate("b(x, t)", self.b, frequencies(x), t)

    def equilibrium(self, x: ArrayLike, theta: Scalar = 1.0, t: Scalar = 0.0) -> Array:
        """f(x) = θ s′(0) (1 − s(x)) / (s′(x) b(x)), for the coefficients as they are at time t.

        Returns:
            The expected sites per unit of frequency at each `x`, for θ = 4·N0·μ.

        Example:
            >>> neutral = Diffusion(a=lambda x, t: 0.0, b=lambda x, t: x * (1 - x))
            >>> round(float(neutral.equilibrium(0.25, theta=3.0)), 6)  # θ / x
            12.0
        """
        require_theta(theta)
        scale, trust = self._log_scale(x, t)
        variance = tabulate("b(x, t)", self.b, frequencies(x), t)
        return trust * theta * jnp.exp(scale.above - scale.total - scale.slope) / variance

    def _log_scale(self, x: ArrayLike, t: Scalar) -> tuple[LogScale, Array]:
        require_x64()
        require_scalar("t", t)
        coefficients, t = Coefficients(self.a, self.b), jnp.asarray(t, dtype=float)
        trust = coefficients.check(t[None])
        scale, error = log_scale(coefficients, frequencies(x), t)
        return scale, trust * nan_unless(error < _SCALE_TOLERANCE, "a / b changes too fast with x to be integrated.")

    def solve(
        self,
        times: ArrayLike,
        theta: Scalar = 1.0,
        initial: Callable[[Array], Scalar] | None = None,
        alleles: Literal["all", "old", "new"] = "all",
        accuracy: Literal["default", "high"] = "default",
    ) -> DiffusionSolution:
        """The population's spectrum at each of `times`, in any order, from one solve.

        `times` are in 2·N0 generations, and θ = 4·N0·μ.

        Args:
            initial: f(x) at time 0, which `theta` does not scale. By default, the equilibrium of the
                coefficients at time 0.
            alleles: "old" counts those present at time 0, and "new" the rest.

        Returns:
            A `DiffusionSolution`, which gives the population's spectrum and any sample's at those times.

        Example:
            >>> neutral = Diffusion(a=lambda x, t: 0.0, b=lambda x, t: x * (1 - x))
            >>> old = neutral.solve(1.0, alleles="old")
            >>> round(float(old.heterozygosity()), 4)  # exp(−t)
            0.3679
        """
        require_x64()
        require_theta(theta)
        require_choice("accuracy", accuracy, BY_LINES)
        old, new = allele_weights(alleles)
        times = jnp.asarray(times, dtype=float)
        if not times.size:
            raise ValueError("times is empty. List at least one time.")
        trust = nan_unless((jnp.isfinite(times) & (times >= 0)).all(), "times must be finite and 0 or more.")
        durations, outputs = intervals(times.ravel(), jnp.asarray(self.breaks, dtype=float).ravel())
        coefficients = Coefficients(self.a, self.b)
        trust *= coefficients.check(jnp.append(stage_times(durations, 4)[..., 0], jnp.array([0.0, times.max()])))

        resolutions: Any = BY_LINES[accuracy]
        finest = resolutions[-1]
        is_traced = known(trust) is None
        # Where values are hidden there is no telling whether a coarser grid would do.
        first_level = len(resolutions) - 1 if is_traced else 0

        refinement: Refinement[DiffusionSolution] = Refinement(range(first_level, len(resolutions)))
        for level in refinement:
            lines, steps, tolerance = resolutions[level]
            start, influx, unit = _start(lines, coefficients, theta, initial)
            states = _states(lines, steps, coefficients, durations, old * start, new * influx, is_traced)[outputs]
            solution = DiffusionSolution(times, lines, states, finest.tolerance, unit * trust)
            refinement.offer(solution, bool(known(_worst_error(lines.grid, states) <= tolerance)))
        return refinement.answer


def _start(lines: Lines, coefficients: Coefficients, theta: Any, initial: Any) -> tuple[Array, Any, Any]:
    """The state at time 0 and the influx, in a unit that keeps g of order one, and that unit."""
    if initial is None:
        size, S = coefficients.size_and_S(expit(lines.grid.nodes), 0.0)
        return _settle(lines, size, S), 1.0, theta
    state = project(initial, lines.grid)
    heterozygosity = 2 * lines.sampling_matrix(2)[0] @ state[:, 0]
    unit = lax.stop_gradient(theta + heterozygosity + 1e-100)
    return state / unit, theta / unit, unit


@jax.jit(static_argnums=0)
def _settle(lines: Lines, size: Array, S: Array) -> Array:
    return settle(lines.operator(0.5), size, S)


def _states(
    lines: Lines, steps: int, coefficients: Coefficients, durations: Array, start: Array, influx: Any, is_traced: bool
) -> Array:
    """The state at the end of each span of time."""

    def pass_span(state: Array, span: tuple[Array, Array]) -> tuple[Array, Array]:
        duration, times = span
        size, S = coefficients.size_and_S(expit(lines.grid.nodes), times[..., None])
        state = _advance(lines, state, duration, size, S, influx)
        return state, state

    spans = durations, stage_times(durations, steps)
    if is_traced:
        return lax.scan(pass_span, start, spans)[1]
    # A scan would compile the user's functions in. This way new coefficients reuse the compiled steps.
    state, states = start, []
    for span in zip(*spans, strict=True):
        state, _ = pass_span(state, span)
        states.append(state)
    return jnp.stack(states)


@jax.jit(static_argnums=0)
def _advance(lines: Lines, state: Array, duration: Array, size: Array, S: Array, influx: Any) -> Array:
    steps = len(size)
    schedule = Schedule(lengths=jnp.full(steps, duration / steps), sizes=size, S=S)
    is_in_range = (size > 0).all() & lines.is_worth_trying(jnp.abs(S).max(), size.max(), duration)
    return advance(lines.operator(0.5), schedule, state, influx) * jnp.where(is_in_range, 1.0, jnp.nan)


@jax.jit(static_argnums=0)
def _worst_error(grid: Grid, states: Array) -> Array:
    """The largest error of g at the nodes that are watched, where no value counts as under a thousandth of neutral."""
    relative = pointwise_error(grid, states) / (jnp.abs(states[..., 0]) + 1e-3 * expit(-grid.nodes))
    return relative[:, np.abs(grid.nodes) < _WATCHED_LOGITS].max()
