"""The part of an epoch's equations that a time step solves exactly.

For a step of length 1 and a constant operator L, it is the solution from y(0) = 0 of

    y′ = L·y + g(s),    where g(s) = g_0 + g_1·s + g_2·s²/2.

That is s·φ_1(sL)·g_0 + s²·φ_2(sL)·g_1 + s³·φ_3(sL)·g_2, with the functions of exponential integrators:
φ_0(z) = exp(z), and φ_(k+1)(z) = (φ_k(z) − 1/k!) / z. A step needs it at s = 1/2 and at s = 1.

Without selection L is drift, which is diagonal. With selection it is a sum of one small matrix on each axis.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._refinement import STATIC
from ._basis import apply_along
from ._system import sum_of

Forcing = tuple[Array, Array, Array]
"""g_0, g_1 and g_2."""

_PHI_SERIES_BELOW = 0.2
"""For a smaller |z| the recurrence for the φ functions loses digits, and their Taylor series takes its place."""
_PHI3_SERIES = [1 / math.factorial(k + 3) for k in reversed(range(9))]

_TAYLOR_DEGREE = 8
"""The terms of the exponential's series, for a stretch over which no mode changes by more than a factor of e."""
_MOST_DOUBLINGS = 48
"""This covers a mode that relaxes 10¹⁴ times in one step."""


# A diagonal operator


class _PhiFunctions(NamedTuple):
    """φ_0 to φ_3 at one z."""

    phi0: Array
    phi1: Array
    phi2: Array
    phi3: Array

    @classmethod
    def at(cls, z: Array) -> "_PhiFunctions":
        """Evaluate them for z ≤ 0: upward from φ_0, or near 0 downward from the Taylor series of φ_3."""
        is_small = z > -_PHI_SERIES_BELOW
        inverse = 1 / jnp.where(is_small, -1.0, z)
        small_z = jnp.where(is_small, z, 0.0)
        series3 = jnp.zeros_like(z)
        for coefficient in _PHI3_SERIES:
            series3 = series3 * small_z + coefficient
        series2 = 0.5 + small_z * series3
        series1 = 1 + small_z * series2

        phi0 = jnp.exp(z)
        phi1 = jnp.where(is_small, series1, (phi0 - 1) * inverse)
        phi2 = jnp.where(is_small, series2, (phi1 - 1) * inverse)
        phi3 = jnp.where(is_small, series3, (phi2 - 0.5) * inverse)
        return cls(phi0, phi1, phi2, phi3)

    def doubled(self) -> "_PhiFunctions":
        """The functions at 2z, by the doubling formulas, which need no second exponential."""
        phi0, phi1, phi2, phi3 = self
        return _PhiFunctions(
            phi0=phi0 * phi0,
            phi1=(phi0 + 1) * phi1 / 2,
            phi2=((phi0 + 1) * phi2 + phi1) / 4,
            phi3=((phi0 + 1) * phi3 + phi2 + phi1 / 2) / 8,
        )


class Diagonal(NamedTuple):
    """An operator under which each moment decays by itself."""

    diagonal: Array
    half: _PhiFunctions
    whole: _PhiFunctions

    @classmethod
    def of(cls, diagonal: Array) -> "Diagonal":
        half = _PhiFunctions.at(diagonal / 2)
        return cls(diagonal, half, half.doubled())

    def times(self, state: Array) -> Array:
        return self.diagonal * state

    def response(self, forcing: Forcing, is_half: Array) -> Array:
        """The solution at s = 1/2 if `is_half`, and otherwise at s = 1."""
        constant, linear, quadratic = forcing
        half, whole = self.half, self.whole
        return jnp.where(
            is_half,
            half.phi1 / 2 * constant + half.phi2 / 4 * linear + half.phi3 / 8 * quadratic,
            whole.phi1 * constant + whole.phi2 * linear + whole.phi3 * quadratic,
        )


# A matrix on each axis


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class KroneckerSum:
    """The operator L = Σ_i A_i, where the matrix A_i acts on axis i. No derivative passes through the matrices.

    They are too far from normal to be diagonalised. But exp(sL) is the product of the small exp(s·A_i), so the response
    is found by scaling and squaring (Skaflestad and Wright 2009): Simpson's rule gives it over a very short stretch,
    which is then doubled until it fills the step. So the cost grows only as the logarithm of the fastest rate.
    """

    matrices: dict[int, Array]
    exponentials: dict[int, Array]
    """For each axis, exp(s·A) at the shortest stretch s and at each of its doublings."""
    doublings: Array
    """The shortest stretch is 2^−doublings."""
    reversible: bool = field(metadata=STATIC)
    """If so, the response has reverse derivatives as well as forward ones."""

    @classmethod
    def of(cls, matrices: dict[int, Array], fastest_rate: Array, reversible: bool) -> "KroneckerSum":
        """`fastest_rate` bounds the size of L's eigenvalues. A larger one makes Simpson's rule more exact."""
        doublings = jnp.clip(jnp.ceil(jnp.log2(fastest_rate)), 2, _MOST_DOUBLINGS).astype(int)
        exponentials = {axis: _exponentials(matrix, doublings) for axis, matrix in matrices.items()}
        return cls(matrices, exponentials, doublings, reversible)

    def times(self, state: Array) -> Array:
        return sum_of([apply_along(matrix, state, axis) for axis, matrix in self.matrices.items()])

    def response(self, forcing: Forcing, is_half: Array) -> Array:
        """The solution at s = 1/2 if `is_half`, and otherwise at s = 1."""
        respond = _reversible_responses if self.reversible else _responses
        return respond(self, self.doublings - is_half, jnp.stack(forcing))[0]

    def transposed(self) -> "KroneckerSum":
        matrices, exponentials = jax.tree.map(jnp.matrix_transpose, (self.matrices, self.exponentials))
        return replace(self, matrices=matrices, exponentials=exponentials)


def _exponentials(matrix: Array, doublings: Array) -> Array:
    """exp(2^k·s·A) for each k below `doublings`, where s = 2^−doublings.

    What is squared is the difference from the identity. A slow axis would otherwise be lost to rounding beside 1.
    """
    identity = jnp.eye(len(matrix))
    scaled = matrix * 0.5**doublings

    def add_term(k: Any, series: Array) -> Array:
        return (scaled + scaled @ series) / (_TAYLOR_DEGREE - k)

    def square(k: Any, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        difference, found = carry
        return 2 * difference + difference @ difference, found.at[k].set(identity + difference)

    difference = lax.fori_loop(1, _TAYLOR_DEGREE, add_term, scaled / _TAYLOR_DEGREE)
    _, found = lax.fori_loop(0, doublings, square, (difference, jnp.zeros((_MOST_DOUBLINGS, *matrix.shape))))
    return found


def _later(stack: Array, time: Any) -> Array:
    """A quadratic and its two derivatives at this time, from the `stack` of them at 0."""
    value, slope, curvature = stack
    return jnp.stack([value + time * slope + time**2 / 2 * curvature, slope + time * curvature, curvature])


def _responses(operator: KroneckerSum, doublings: Array, forcing: Array) -> Array:
    """R_0, R_1 and R_2, the responses to g, g′ and g″, after the shortest stretch has been doubled so many times.

    R_j(s) is the integral of exp((s − t)·L)·g_j(t) from 0 to s, which Simpson's rule gives for the first doubling. Over
    a second stretch of length s, the forcing is g + s·g′ + s²·g″/2, and the first's response decays. So

        R_j(2s) = exp(sL)·R_j(s) + R_j(s) + s·R_(j+1)(s) + s²/2·R_(j+2)(s).
    """
    shortest = 0.5**operator.doublings

    def decayed(k: Any, states: Array) -> Array:
        for axis, exponentials in operator.exponentials.items():
            states = apply_along(exponentials[k], states, axis + 1)
        return states

    def double(k: Any, responses: Array) -> Array:
        return decayed(k, responses) + _later(responses, shortest * 2.0**k)

    at_the_middle = decayed(0, forcing) + 4 * _later(forcing, shortest)
    by_simpson = shortest / 3 * (decayed(0, at_the_middle) + _later(forcing, 2 * shortest))
    return lax.fori_loop(1, doublings, double, by_simpson)


def _reversible_responses(operator: KroneckerSum, doublings: Array, forcing: Array) -> Array:
    """`_responses` with its transpose given, since reverse mode cannot pass through a loop of traced length.

    `custom_linear_solve` is how JAX takes a linear map with its transpose. Its first argument serves only for
    derivatives in the operator, and there are none.
    """

    def apply(_: Any, forcing: Array) -> Array:
        return _responses(operator, doublings, forcing)

    def apply_transposed(_: Any, cotangents: Array) -> Array:
        # R_j depends on g_j and the terms after it, so the transpose runs through the stack in reverse.
        return _responses(operator.transposed(), doublings, cotangents[::-1])[::-1]

    return lax.custom_linear_solve(lambda responses: responses, forcing, apply, apply_transposed)
