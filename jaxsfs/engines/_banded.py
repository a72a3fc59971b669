"""Banded linear algebra for a stack of matrices, with the stack as the last axis so that every step is wide.

`bands` has shape (W, N, M), and `bands[below + d, i]` holds entry (i, i + d) of each of M matrices. Entries that fall
outside a matrix must be zero. With M = 1, the one matrix serves any number of columns.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from . import _cyclic as cyclic
from ._platforms import by_platform

# XLA makes native code of a loop whose body touches under a kilobyte, and else calls its kernels one by one. So many
# matrices with narrow bands are within that, to eliminate and to sweep.
ELIMINATED_AT_ONCE, SWEPT_AT_ONCE, _NARROW = 4, 8, 4

Solver = Callable[[Array], Array]
_put = partial(lax.dynamic_update_slice, allow_negative_indices=False)


def identity(size: int, below: int, above: int) -> np.ndarray:
    """Of shape (W, N)."""
    return np.outer(np.arange(-below, above + 1) == 0, np.ones(size))


def multiply(bands: Any, columns: Array, below: int) -> Array:
    padded = lax.pad(columns, 0.0, [(below, len(bands) - 1 - below, 0), *[(0, 0, 0)] * (columns.ndim - 1)])
    terms = [bands[d] * lax.slice_in_dim(padded, d, d + len(columns)) for d in range(len(bands))]
    return sum(terms[1:], terms[0])


def transpose(bands: Any, below: int) -> Any:
    """It has as many bands below the diagonal as `bands` has above. NumPy's arrays stay NumPy's."""
    module = jnp if isinstance(bands, Array) else np
    # What wraps round lay outside the matrix, and so is zero.
    return module.stack([module.roll(band, d - below, axis=0) for d, band in enumerate(bands)][::-1])


def _take(stack: Array, band: int, row: Array, bands: int = 1, rows: int = 1, lanes: Any = None) -> Array:
    """`lanes` has the first and their number."""
    first, count = lanes or (0, stack.shape[2])
    return lax.dynamic_slice(stack, (band, row, first), (bands, rows, count), allow_negative_indices=False)


def _part(stack: Array, bands: tuple[int, int], row: int = 0, rows: int = 1) -> Array:
    return lax.slice(stack, (bands[0], row, 0), (bands[1], row + rows, stack.shape[2]))


def _left_of(bands: list[Array], upper: Array, above: int, rows: int = 1) -> list[Array]:
    """L of A = L·U, from A's bands up to the diagonal, and U from as many rows before as L has bands below."""
    left, below = list(bands), len(bands) - 1
    for j in range(below):
        for k in range(j + 1, min(below, j + above) + 1):
            left[k] -= left[j] * _part(upper, (k - j - 1, k - j), j, rows)
    return left


def _eliminate(bands: Array, below: int, above: int) -> Array:
    """U without its unit diagonal, between `below` and `above` rows of zeros. Any further bands are right-hand sides.

    It does not pivot. A loop that writes one row of one array becomes one kernel, so L is left out.
    """
    (_, size, count), width = bands.shape, len(bands) - below - 1

    def reduce_row(i: Array, upper: Array) -> Array:
        earlier, right = _take(upper, 0, i, width, below), _take(bands, below + 1, i, width)
        left = _left_of(own := [_take(bands, j, i) for j in range(below + 1)], earlier, above)
        for j in range(below):
            shift = min(below - j, above)
            reaching, sides = (_part(earlier, some, j) for some in ((shift, above), (above, width)))
            right -= left[j] * lax.concatenate([reaching, np.zeros((shift, 1, count)), sides], 0)
        # From a slice of its own, since XLA finds it in a kernel apart, and counts the bytes that each reads.
        pivot = _left_of(own, _take(upper, 0, i, above, below), above)[below]
        return _put(upper, right / pivot, (0, i + below, 0))

    return lax.fori_loop(0, size, reduce_row, jnp.zeros((width, below + size + above, count)))


def _sweep(x: Array, weights: Array, reach: int, rows: range, width: int, scales: Array | None = None) -> Array:
    """From each of x's `rows` in turn, take `reach` earlier ones times their `weights`, `width` lanes at a time."""
    pieces, own = x.shape[2] // width, reach if rows.step > 0 else 0

    def solve_row(done: Array, x: Array) -> Array:
        done, piece = (lax.div(done, pieces), lax.rem(done, pieces)) if pieces > 1 else (done, 0)
        row, take = rows.start + rows.step * done, partial(_take, lanes=(piece * width, width))
        near = take(x, 0, row - own, len(x), reach + 1)
        value = _part(near, (0, len(x)), own)
        # The nearest comes last, since it was solved last.
        for j in range(reach)[:: rows.step]:
            value -= take(weights, j, row) * _part(near, (0, len(x)), j if own else j + 1)
        return _put(x, value if scales is None else value * take(scales, 0, row), (0, row, piece * width))

    return lax.fori_loop(0, len(rows) * pieces, solve_row, x)


def is_worth_factorising(matrices: int) -> bool:
    """For fewer, a solve that starts afresh takes hardly longer, and has less to compile."""
    return matrices > ELIMINATED_AT_ONCE


def by_rows(bands: Array, below: int) -> Solver:
    """The CPU's form."""
    (_, size, count), above = bands.shape, len(bands) - below - 1
    rows = range(below, below + size)

    def solve_afresh(columns: Array) -> Array:
        sides = columns.T[..., None] if count == 1 else columns[None]
        reduced = _eliminate(lax.concatenate([bands, sides], 0), below, above)
        x = _sweep(reduced[above:], reduced, above, rows[::-1], count)[:, below : below + size]
        return x[..., 0].T if count == 1 else x[0]

    if below > above:
        # From the other end, each row has fewer to eliminate.
        reversed_solve = by_rows(bands[::-1, ::-1], above)
        return lambda columns: reversed_solve(columns[::-1])[::-1]
    if not is_worth_factorising(count):
        return solve_afresh
    upper = _eliminate(bands, below, above)
    *lower, diagonal = _left_of([bands[j : j + 1] for j in range(below + 1)], upper, above, size)
    width = SWEPT_AT_ONCE if len(bands) <= _NARROW and not count % SWEPT_AT_ONCE else count
    padded = partial(lax.pad, padding_value=0.0, padding_config=[(0, 0, 0), (below, above, 0), (0, 0, 0)])
    left, scales = padded(lax.concatenate(lower, 0)), padded(1 / diagonal)

    def substitute(columns: Array) -> Array:
        x = _sweep(padded(columns[None]), left, below, rows, width, scales)
        return _sweep(x, upper, above, rows[::-1], width)[0, below : below + size]

    return substitute


def by_reduction(bands: Array, below: int) -> Solver:
    """An accelerator's form. It gains nothing from factors, whose use is as sequential as their making."""
    above = len(bands) - below - 1
    rows = jnp.pad(bands, ((max(above - below, 0), max(below - above, 0)), (0, 0), (0, 0))).transpose(2, 1, 0)
    if len(rows) == 1:
        return partial(cyclic.solve, rows[0])
    return lambda columns: jax.vmap(cyclic.solve)(rows, columns.T[..., None])[..., 0].T


def solve(make_bands: Callable[[], Array], columns: Array) -> Array:
    """With one matrix, of shape (N, 2p + 1), for `columns` of shape (N, m). Differentiable to any order.

    The matrix comes as a function so that reverse mode stores what it is made of, not a copy per solve.
    """

    def bands() -> Array:
        return make_bands().T[..., None]

    def using(form: Callable[[Array, int], Solver], bands: Array, sides: Array) -> Array:
        return form(bands, reach)(sides)

    reach = len(bands()) // 2
    direct = partial(by_platform, like=columns, cpu=partial(using, by_rows), accelerator=partial(using, by_reduction))
    return lax.custom_linear_solve(
        lambda x: multiply(bands(), x, reach),
        columns,
        solve=lambda _, b: direct(bands(), b),
        transpose_solve=lambda _, b: direct(transpose(bands(), reach), b),
    )
