"""The polynomial basis on each population's axis, and the matrices that act in it.

The basis is

    b_0 = 1,    b_1 = x,    b_k = x(1 − x)·p_(k−2)(x),

where p_k is the Jacobi(1, 1) polynomial with p_k(0) = 1, as in the moment engine for one population. These are the
eigenfunctions of drift: x(1 − x)·b_k″ / 2 = −λ_k·b_k.

The engine's state holds the moments u[k_1, …, k_P] = ∫ φ · b_k1(x_1) ⋯ b_kP(x_P) of the joint density φ. An axis of
length `size` holds the modes k = 0 to size − 1. Row k of each matrix here writes some function of b_k in the basis.
So the same matrix, applied to the moments from the left, gives the mean of that function.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .. import _moments as moments

SELECTION_REACH = 3
"""Selection has up to three factors of x, so its matrices are exact on an axis that is this much longer."""

_MOST_MOMENTS_FOR_SUMS = 512
"""With so few moments, calling a matrix product costs more than its arithmetic, and plain sums are faster."""


# One axis of the state


def apply_along(matrix: Any, state: Array, axis: int) -> Array:
    """Apply a matrix to one axis of the state.

    Each case is a product that needs no transposition, which would cost as much as the product does.
    """
    leading = state.shape[:axis]
    size = state.shape[axis]
    trailing = state.shape[axis + 1 :]
    if not trailing:
        product = state.reshape(-1, size) @ matrix.T
    elif not leading:
        product = matrix @ state.reshape(size, -1)
    else:
        stack = state.reshape(math.prod(leading), size, -1)
        product = jnp.broadcast_to(matrix, (len(stack), *matrix.shape)) @ stack
    return product.reshape(*leading, len(matrix), *trailing)


def broadcast_along(vector: Any, axis: int, ndim: int) -> Any:
    """Reshape a vector so that it lies along one of `ndim` axes, and broadcasts over the others."""
    shape = [1] * ndim
    shape[axis] = -1
    return vector.reshape(shape)


# The polynomials


def values_at(x: Any, size: int) -> Any:
    """The values b_k(x), with k on a new last axis. A NumPy `x` gives a NumPy array, which compiles to a constant.

    They follow from the recurrence (k + 1)·b_(k+1) = (2k − 1)(1 − 2x)·b_k − (k − 2)·b_(k−1), for k ≥ 2.
    """

    def recur(last_two: tuple[Any, Any], k: Any) -> tuple[tuple[Any, Any], Any]:
        previous, current = last_two
        following = ((2 * k - 1) * (1 - 2 * x) * current - (k - 2) * previous) / (k + 1)
        return (current, following), current

    last_two = (x, x * (1 - x))
    orders = np.arange(2.0, size)
    rows = [x**0, x]
    if isinstance(x, Array):
        _, higher_rows = lax.scan(recur, last_two, orders)
        return jnp.moveaxis(jnp.concatenate([jnp.stack(rows), higher_rows]), 0, -1)
    for k in orders:
        last_two, row = recur(last_two, k)
        rows.append(row)
    return np.stack(rows, axis=-1)


class LobattoRule(NamedTuple):
    """Point masses that stand in for a density, because they have the same moments."""

    nodes: np.ndarray
    """The Gauss–Lobatto nodes on [0, 1], as many as there are moments."""
    to_weights: np.ndarray
    """The matrix from the moments to the mass at each node."""


@lru_cache(maxsize=64)
def lobatto_rule(size: int) -> LobattoRule:
    """The rule for an axis of this length.

    The inner nodes are the roots of p_(size−2), found as the eigenvalues of its Jacobi matrix (Golub and Welsch).
    """
    k = np.arange(1, max(size - 2, 1))
    off_diagonal = np.sqrt(k * (k + 2) / ((2 * k + 1) * (2 * k + 3)))
    roots = np.linalg.eigvalsh(np.diag(off_diagonal, -1))[: size - 2]
    nodes = np.concatenate([[0.0], (1 + roots) / 2, [1.0]])
    return LobattoRule(nodes, to_weights=np.linalg.inv(values_at(nodes, size).T))


# The operators


def decay_rates(size: int) -> np.ndarray:
    """λ_k = k(k − 1)/2: how fast drift removes each moment in a population of size 1."""
    return np.append([0.0, 0.0], moments.decay_rates(size))[:size]


def closure(modes: int, size: int, order: int = 1, power: float = 1.0) -> np.ndarray:
    """The matrix from the first `size` moments to the first `modes`.

    It takes λ_k·u_k to be a polynomial in λ_k^power, through its last `order` values. With one, the moments fall as
    1 / λ_k, as they do when mutation and drift balance in them, which they soon do.

    Harmful selection carries the density towards the highest mode, and so crude a closure would reflect it. With an
    order near 10 it flows out, and a few dozen modes serve any strength.
    """
    rates = decay_rates(modes)
    matrix = np.eye(modes, size)
    last_modes = np.arange(max(size - order, 2), size)
    for k in last_modes:
        others = rates[last_modes[last_modes != k]] ** power
        lagrange_weights = np.prod((rates[size:, None] ** power - others) / (rates[k] ** power - others), axis=1)
        matrix[size:, k] = lagrange_weights * rates[k] / rates[size:]
    return matrix


def closure_for_sweeps(modes: int, size: int, order: int) -> np.ndarray:
    """The `closure` for beneficial selection, which carries the density towards x = 1.

    Since b_k(1 − x) = (−1)^k·b_k(x), what flows out there alternates in sign. So λ_k·u_k is taken to be the constant
    that mutation feeds, plus (−1)^k times a polynomial in λ_k with `order` coefficients.
    """
    rates = decay_rates(modes)
    last_modes = np.arange(size - order - 1, size)
    scaled_rates = (rates - rates[size - 1]) / (rates[size - 1] - rates[last_modes[0]])
    signs = (-1.0) ** np.arange(modes)
    terms = np.column_stack([np.ones(modes), signs[:, None] * np.vander(scaled_rates, order)])
    matrix = np.eye(modes, size)
    matrix[size:, last_modes] = terms[size:] @ np.linalg.inv(terms[last_modes]) * rates[last_modes] / rates[size:, None]
    return matrix


def times_x(size: int) -> np.ndarray:
    """The tridiagonal matrix of x·b_k, with the closure in its last row."""
    return open_times_x(size) @ closure(size + SELECTION_REACH, size)


def open_times_x(size: int) -> np.ndarray:
    """The matrix of x·b_k before a closure, with `SELECTION_REACH` more columns than rows."""
    return _truncated_times_x(size + SELECTION_REACH)[:size]


def _truncated_times_x(size: int) -> np.ndarray:
    """The matrix of x·b_k = b_k / 2 − ((k − 2)·b_(k−1) + (k + 1)·b_(k+1)) / (4k − 2). Its last row lacks a term."""
    k = np.arange(size)
    lower = -(k - 2) / (4 * k - 2)
    diagonal = np.full(size, 0.5)
    upper = -(k + 1) / (4 * k - 2)
    # The formula holds from k = 2. Before that, x·b_0 = b_1 and x·b_1 = b_1 − b_2.
    lower[1] = 0
    diagonal[:2] = (0, 1)
    upper[:2] = (1, -1)
    return np.diag(lower[1:], -1) + np.diag(diagonal) + np.diag(upper[:-1], 1)


def derivative_matrix(size: int) -> np.ndarray:
    """The triangular matrix of b_k′ = 1 − 2·Σ (2j − 1)·b_j, summed over j = k − 1, k − 3, … down to 1 or 2.

    This is because b_k′ is the Legendre polynomial P_(k−1)(1 − 2x), and P_j − P_(j−2) = −2(2j − 1)·b_j.
    """
    k, j = np.ogrid[:size, :size]
    is_in_sum = (j < k) & ((k - j) % 2 == 1)
    matrix = np.where(is_in_sum, -2.0 * (2 * j - 1), 0.0)
    matrix[1:, 0] = 1
    return matrix


def differentiate(moments: Array, axis: int) -> Array:
    """Apply `derivative_matrix` to one axis."""
    if axis == 0 and moments.size <= _MOST_MOMENTS_FOR_SUMS:
        return _differentiate_by_sums(moments)
    return _differentiate_by_product(moments, axis)


def _differentiate_by_product(moments: Array, axis: int) -> Array:
    # Without the barrier, XLA folds the product's reshaping into the loop that makes the moments, and cannot vectorise.
    return apply_along(derivative_matrix(moments.shape[axis]), lax.optimization_barrier(moments), axis)


@jax.custom_jvp
def _differentiate_by_sums(moments: Array) -> Array:
    """Apply `derivative_matrix` to the first axis with no product: each row adds every other one of the same terms."""
    size = len(moments)
    weights = np.append(0.0, 2.0 - 4 * np.arange(1, size))
    terms = moments * broadcast_along(weights, 0, moments.ndim)
    padding = [(size - 1, 0, 0)] + [(0, 0, 0)] * (moments.ndim - 1)
    padded = lax.pad(terms, 0.0, padding)

    # Every derivative but that of b_0 has the constant term 1.
    constant_terms = np.append(0.0, np.ones(size - 1))
    total = moments[:1] * broadcast_along(constant_terms, 0, moments.ndim)
    for lag in range(1, size, 2):
        start = size - 1 - lag
        total += padded[start : start + size]
    return total


@_differentiate_by_sums.defjvp
def _differentiate_by_sums_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """Use the matrix for derivatives, since a product is the faster for a batch of tangents or a transpose."""
    (moments,), (tangent,) = primals, tangents
    return _differentiate_by_product(moments, 0), _differentiate_by_product(tangent, 0)


def selection_matrices(size: int) -> tuple[np.ndarray, np.ndarray]:
    """The banded matrices of x(1 − x)·b_k′ and of (1 − 2x)·x(1 − x)·b_k′, before a closure.

    Selection acts on the moments as S times the first plus S·(2h − 1) times the second.
    """
    x = _truncated_times_x(size + SELECTION_REACH)
    additive = derivative_matrix(len(x)) @ (x - x @ x)
    # What lies below the bands is rounding.
    additive = np.triu(additive, -1)[:size]
    dominance = additive - 2 * additive @ x
    return additive, dominance


def sampling_matrix(n: int, size: int) -> np.ndarray:
    """The matrix whose row i writes in the basis the binomial probability of i derived alleles in a sample of n.

    The closure, where the missing modes could simply be left out, makes the error a thousand times smaller.
    """
    modes = min(n + 1, max(moments.modes_seen(n) + 2, size))
    counts = np.arange(1.0, n)
    matrix = np.zeros((n + 1, max(modes, size)))
    matrix[1:-1, 2:modes] = moments.sampling_weights(n, counts, modes - 2)

    # The probabilities have the mean n·x and the sum 1, which gives those of n and of 0 derived alleles.
    one, x = np.eye(2, matrix.shape[1])
    matrix[-1] = x - (counts / n) @ matrix[1:-1]
    matrix[0] = one - matrix[1:].sum(axis=0)
    return matrix @ closure(matrix.shape[1], size)
