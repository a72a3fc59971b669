"""Solves with banded matrices, in a form for the CPU and one for accelerators. `_bands` has their layout."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from . import _cyclic as cyclic
from ._bands import Side, Terms, multiply, take, transpose
from ._compiling import loop_as_one_kernel
from ._platforms import by_platform

# With more bands than this, a row is work enough to be worth calling its kernels one by one.
_NARROW = 4

Solver = Callable[[Side], Array]
_put = partial(lax.dynamic_update_slice, allow_negative_indices=False)


def _part(stack: Array, bands: tuple[int, int], row: int = 0, rows: int = 1) -> Array:
    return lax.slice(stack, (bands[0], row, 0), (bands[1], row + rows, stack.shape[2]))


def _left_of(bands: list[Array], upper: Array, above: int, rows: int = 1) -> list[Array]:
    """L of A = L·U, from A's bands up to the diagonal, and U from as many rows before as L has bands below."""
    left, below = list(bands), len(bands) - 1
    for j in range(below):
        for k in range(j + 1, min(below, j + above) + 1):
            left[k] -= left[j] * _part(upper, (k - j - 1, k - j), j, rows)
    return left


def _eliminate(read: Any, shape: tuple[int, ...], below: int, above: int, loop: Any, singly: bool = False) -> Array:
    """U without its unit diagonal, between `below` and `above` rows of zeros. Any further bands are right-hand sides.

    `read` gives some bands of one row, or if `singly` just one. It does not pivot. A loop that writes one row of one
    array is the quickest, so L is left out.
    """
    (_, size, count), width = shape, shape[0] - below - 1
    groups = [(k, k + 1) for k in range(width)] if singly else [(0, width)]

    def reduce_row(i: Array, upper: Array) -> Array:
        earlier = take(upper, 0, i, width, below)
        right = [read(below + 1 + first, i, end - first) for first, end in groups]
        left = _left_of(own := [read(j, i, 1) for j in range(below + 1)], earlier, above)
        for j in range(below):
            shift = min(below - j, above)
            reaching, sides = (_part(earlier, some, j) for some in ((shift, above), (above, width)))
            lined_up = lax.concatenate([reaching, np.zeros((shift, 1, count)), sides], 0)
            right = [part - left[j] * _part(lined_up, group) for part, group in zip(right, groups, strict=True)]
        # From a slice of its own, since XLA finds it in a kernel apart, and counts the bytes that each reads.
        scale = 1 / _left_of(own, take(upper, 0, i, above, below), above)[below]
        # Joined last, or JAX 0.12 would not use vector registers.
        return _put(upper, lax.concatenate([part * scale for part in right], 0), (0, i + below, 0))

    return loop(0, size, reduce_row, jnp.zeros((width, below + size + above, count)))


def _sweep(x: Array, weights: Array, reach: int, rows: range, loop: Any, scales: Array | None = None) -> Array:
    """From each of x's `rows` in turn, take `reach` earlier ones times their `weights`."""
    own = reach if rows.step > 0 else 0

    def solve_row(done: Array, x: Array) -> Array:
        row = rows.start + rows.step * done
        near = take(x, 0, row - own, len(x), reach + 1)
        value = _part(near, (0, len(x)), own)
        # The nearest comes last, since it was solved last.
        for j in range(reach)[:: rows.step]:
            value -= take(weights, j, row) * _part(near, (0, len(x)), j if own else j + 1)
        return _put(x, value if scales is None else value * take(scales, 0, row), (0, row, 0))

    return loop(0, len(rows), solve_row, x)


def is_worth_factorising(shape: tuple[int, ...], mostly_repeats: bool) -> bool:
    """Otherwise a solve that starts afresh takes hardly longer, and has less to compile."""
    return shape[2] > 1 and (mostly_repeats or shape[0] > _NARROW)


def by_rows(terms: Terms, below: int, factorise: bool = False) -> Solver:
    """The CPU's form."""
    width, size, count = terms.shape
    above, rows = width - below - 1, range(below, below + size)
    if below > above:
        # From the other end, each row has fewer to eliminate.
        reversed_solve = by_rows(terms.reversed(), above, factorise)
        return lambda side: reversed_solve(Side(side.whole()[::-1]))[::-1]
    loop = loop_as_one_kernel if count > 1 and width <= _NARROW else lax.fori_loop

    def with_one_matrix(side: Side) -> Array:
        joined = lax.concatenate([terms.whole(), side.whole().T[..., None]], 0)
        reduced = _eliminate(partial(take, joined), joined.shape, below, above, loop)
        return _sweep(reduced[above:], reduced, above, rows[::-1], loop)[:, below : below + size, 0].T

    def with_one_for_each(side: Side) -> Array:
        # Each row is made as it is reached, since the whole stack would not fit in the fastest cache.
        def read(band: int, row: Array, _: int) -> Array:
            return terms.entry(band, row) if band < width else side.entry(row)

        reduced = _eliminate(read, (width + 1, size, count), below, above, loop, singly=True)
        return _sweep(reduced[above:], reduced, above, rows[::-1], loop)[0, below : below + size]

    if not factorise:
        return with_one_matrix if count == 1 else with_one_for_each
    bands = terms.whole()
    upper = _eliminate(partial(take, bands), bands.shape, below, above, loop)
    *lower, diagonal = _left_of([bands[j : j + 1] for j in range(below + 1)], upper, above, size)
    padded = partial(lax.pad, padding_value=0.0, padding_config=[(0, 0, 0), (below, above, 0), (0, 0, 0)])
    left, scales = padded(lax.concatenate(lower, 0)), padded(1 / diagonal)

    def substitute(side: Side) -> Array:
        x = _sweep(padded(side.whole()[None]), left, below, rows, loop, scales)
        return _sweep(x, upper, above, rows[::-1], loop)[0, below : below + size]

    return substitute


def by_reduction(terms: Terms, below: int, factorise: bool = False) -> Solver:
    """An accelerator's form. It gains nothing from factors, whose use is as sequential as their making."""
    bands = terms.whole()
    above = len(bands) - below - 1
    rows = jnp.pad(bands, ((max(above - below, 0), max(below - above, 0)), (0, 0), (0, 0))).transpose(2, 1, 0)
    if len(rows) == 1:
        return lambda side: cyclic.solve(rows[0], side.whole())
    return lambda side: jax.vmap(cyclic.solve)(rows, side.whole().T[..., None])[..., 0].T


def solve(make_bands: Callable[[], Array], columns: Array) -> Array:
    """With one matrix, of shape (N, 2p + 1), for `columns` of shape (N, m). Differentiable to any order.

    The matrix comes as a function so that reverse mode stores what it is made of, not a copy per solve.
    """

    def bands() -> Array:
        return make_bands().T[..., None]

    def using(form: Callable[[Terms, int], Solver], bands: Array, sides: Array) -> Array:
        return form(Terms([1.0], [bands]), reach)(Side(sides))

    reach = len(bands()) // 2
    direct = partial(by_platform, like=columns, cpu=partial(using, by_rows), accelerator=partial(using, by_reduction))
    return lax.custom_linear_solve(
        lambda x: multiply(bands(), x, reach),
        columns,
        solve=lambda _, b: direct(bands(), b),
        transpose_solve=lambda _, b: direct(transpose(bands(), reach), b),
    )
