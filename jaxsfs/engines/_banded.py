"""Products and solves with stacks of banded matrices.

A stack has the shape (W, N, M): W bands of M matrices of N rows. `bands[below + d, i]` holds entry (i, i + d) of every
matrix, where `below` bands lie under the diagonal. Entries that fall outside a matrix must be zero. The stack is the
last axis so that each step of an elimination fills the vector registers. With M = 1, one matrix serves all columns.

A solve has two forms. On a CPU it is Gaussian elimination row by row, without pivoting (`by_rows`). On an accelerator,
where each sequential step is dear, it is parallel cyclic reduction (`by_reduction`).
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import sequential_vmap

from . import _cyclic as cyclic

MOST_KEPT = 1_000_000
"""Reverse mode keeps the solution of every solve in a history, up to this many numbers. Beyond, it solves again."""

# With more bands than this, factors are worth keeping even for the few solves of one Runge–Kutta step.
_NARROW = 4


class MatrixSum(NamedTuple):
    """A stack as a weighted sum that is not yet made. Each weight is one number, or has one for each matrix."""

    weights: Sequence[Any]
    terms: Sequence[Any]

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*map(np.shape, self.weights), *map(np.shape, self.terms))

    def whole(self) -> Any:
        return weighted_sum(self.weights, self.terms)

    def entry(self, band: int, row: Array) -> Array:
        """One entry of every matrix, with the shape (1, 1, M). The terms must be NumPy's, so empty bands are known."""
        total = jnp.zeros((1, 1, self.shape[2]))
        for weight, term in zip(self.weights, self.terms, strict=True):
            if term[band].any():
                total += weight * _take(term, band, row)
        return total

    def reversed(self) -> "MatrixSum":
        """The same system with its rows and columns in the opposite order."""
        return MatrixSum(self.weights, [term[::-1, ::-1] for term in self.terms])


class RightSide(NamedTuple):
    """The right-hand sides `mass` · `columns` + `added`, not yet made. The mass has a diagonal and one band above."""

    columns: Any
    mass: Any = None
    added: Any = None

    def whole(self) -> Any:
        sides = self.columns
        if self.mass is not None:
            sides = multiply(self.mass, sides, below=0)
        if self.added is not None:
            sides = sides + self.added
        return sides

    def entry(self, row: Array) -> Array:
        """One row, with the shape (1, 1, M)."""
        value = _take(self.columns[None], 0, row)
        if self.mass is not None:
            # Past the end this reads the last row again, but the mass is zero there.
            following = _take(self.columns[None], 0, row + 1)
            value = _take(self.mass, 0, row) * value + _take(self.mass, 1, row) * following
        if self.added is not None:
            value = value + _take(self.added[None], 0, row)
        return value


BandedSolver = Callable[[RightSide], Array]


def weighted_sum(weights: Any, terms: Any) -> Array:
    products = [weight * term for weight, term in zip(weights, terms, strict=True)]
    return sum(products[1:], products[0])


def identity(size: int, below: int, above: int) -> np.ndarray:
    """The bands of the identity matrix, with the shape (W, N)."""
    return np.outer(np.arange(-below, above + 1) == 0, np.ones(size))


def multiply(bands: Any, columns: Array, below: int) -> Array:
    """The product of a stack with columns of the shape (N, M)."""
    above = len(bands) - 1 - below
    padding = [(below, above, 0)] + [(0, 0, 0)] * (columns.ndim - 1)
    padded = lax.pad(columns, 0.0, padding)
    shifted = [lax.slice_in_dim(padded, band, band + len(columns)) for band in range(len(bands))]
    return weighted_sum(bands, shifted)


def transpose(bands: Any, below: int) -> Any:
    """The transposed matrices, which have as many bands below as these have above."""
    width, size = bands.shape[:2]
    # Entry (i, i + d) of the transpose is entry (i + d, i). What wraps round lay outside the matrix, and so is zero.
    source_bands = np.arange(width)[::-1, None]
    source_rows = (np.arange(size) + below - source_bands) % size
    return bands[source_bands, source_rows]


# One matrix, stored by row with the shape (N, 2p + 1)


def transposed_matrix(bands: Array) -> Array:
    return transpose(bands.T, below=bands.shape[1] // 2).T


def neighbours(values: Array, reach: int) -> Array:
    """For each entry of a vector, those from `reach` before it to `reach` after it. The ends are repeated."""
    places = np.arange(len(values))[:, None] + np.arange(-reach, reach + 1)
    return values[np.clip(places, 0, len(values) - 1)]


def product(bands: Array, columns: Array) -> Array:
    """The product with `columns` of the shape (N, m)."""
    return multiply(bands.T[..., None], columns, below=bands.shape[1] // 2)


@jax.jit
def solve_directly(bands: Array, columns: Array) -> Array:
    """Solve for `columns` of the shape (N, m). This has no reverse derivative."""

    def solve_with(make_solver: Any, stack: Array, sides: Array) -> Array:
        return make_solver(MatrixSum([1.0], [stack]), len(stack) // 2)(RightSide(sides))

    return in_the_platforms_form(solve_with, bands.T[..., None], columns)


def solve(make_bands: Callable[[], Array], columns: Array) -> Array:
    """Solve for `columns` of the shape (N, m), with derivatives of any order in either mode.

    The matrix comes as a function so that reverse mode stores what it is made of, and not a copy for each solve.
    """
    return lax.custom_linear_solve(
        lambda unknowns: product(make_bands(), unknowns),
        columns,
        solve=lambda _, sides: solve_directly(make_bands(), sides),
        transpose_solve=lambda _, sides: solve_directly(transposed_matrix(make_bands()), sides),
    )


def in_the_platforms_form(compute: Callable[..., Any], *arguments: Any) -> Any:
    """Call `compute(make_solver, *arguments)` with `by_rows` in a program for a CPU, and else with `by_reduction`.

    It may close over no traced value. It has no reverse derivative, so callers use `lax.custom_linear_solve`.
    """
    # Under vmap the CPU solves one member at a time, since a batch would widen its loops until XLA no longer made each
    # of them one piece of native code.
    on_a_cpu = sequential_vmap(partial(compute, by_rows))
    return lax.platform_dependent(*arguments, cpu=on_a_cpu, default=partial(compute, by_reduction))


def is_worth_factorising(shape: tuple[int, ...], is_used_often: bool) -> bool:
    """Whether to keep the factors of a stack. If not, a solve from scratch takes hardly longer, and compiles sooner."""
    width, _, count = shape
    return count > 1 and (is_used_often or width > _NARROW)


def by_reduction(matrices: MatrixSum, below: int, factorise: bool = False) -> BandedSolver:
    """The accelerator's solver. It gains nothing from factors, whose use is as sequential as their making."""
    bands = matrices.whole()
    above = len(bands) - below - 1
    reach = max(above, below)
    centred = jnp.pad(bands, ((reach - below, reach - above), (0, 0), (0, 0)))
    each_by_row = centred.transpose(2, 1, 0)

    def solve_with_one_matrix(side: RightSide) -> Array:
        return cyclic.solve(each_by_row[0], side.whole())

    def solve_with_a_matrix_each(side: RightSide) -> Array:
        return jax.vmap(cyclic.solve)(each_by_row, side.whole().T[..., None])[..., 0].T

    return solve_with_one_matrix if len(each_by_row) == 1 else solve_with_a_matrix_each


def by_rows(matrices: MatrixSum, below: int, factorise: bool = False) -> BandedSolver:
    """The CPU's solver. With `factorise`, the elimination is done now, and each solve only substitutes."""
    width, _, count = matrices.shape
    above = width - below - 1
    if below > above:
        # From the other end, each row has fewer entries to eliminate.
        solve_reversed = by_rows(matrices.reversed(), above, factorise)
        return lambda side: solve_reversed(RightSide(side.whole()[::-1]))[::-1]
    if factorise:
        return _factorised(matrices.whole(), below)
    if count == 1:
        return partial(_solve_with_one_matrix, matrices, below)
    return partial(_solve_with_a_matrix_each, matrices, below)


# The rest is Crout's factorisation A = L·U, where U has a unit diagonal. A loop that writes one row of one array is the
# quickest that XLA makes, so only U is stored, and L's row is found again from it where needed. Right-hand sides ride
# along as further bands of U, which does the forward substitution in the same loop. The arrays are padded with `below`
# rows of zeros before and `above` after, so that no row needs a special case.


def _solve_with_one_matrix(matrices: MatrixSum, below: int, side: RightSide) -> Array:
    width, size, _ = matrices.shape
    above = width - below - 1
    augmented = lax.concatenate([matrices.whole(), side.whole().T[..., None]], 0)
    upper = _eliminate(partial(_take, augmented), augmented.shape, below, above)
    solutions = _substitute(upper[above:], upper, reach=above, rows=range(below, below + size)[::-1])
    return solutions[:, below : below + size, 0].T


def _solve_with_a_matrix_each(matrices: MatrixSum, below: int, side: RightSide) -> Array:
    width, size, count = matrices.shape
    above = width - below - 1

    def read(band: int, row: Array, _: int) -> Array:
        # Each row is made as it is reached, since the whole stack would not fit in the fastest cache.
        return matrices.entry(band, row) if band < width else side.entry(row)

    upper = _eliminate(read, (width + 1, size, count), below, above, band_by_band=True)
    solutions = _substitute(upper[above:], upper, reach=above, rows=range(below, below + size)[::-1])
    return solutions[0, below : below + size]


def _factorised(bands: Array, below: int) -> BandedSolver:
    width, size, _ = bands.shape
    above = width - below - 1
    rows = range(below, below + size)
    padded = partial(lax.pad, padding_value=0.0, padding_config=[(0, 0, 0), (below, above, 0), (0, 0, 0)])

    upper = _eliminate(partial(_take, bands), bands.shape, below, above)
    up_to_diagonal = [bands[band : band + 1] for band in range(below + 1)]
    *under_diagonal, diagonal = _lower_factor(up_to_diagonal, upper, above, rows=size)
    lower = padded(lax.concatenate(under_diagonal, 0))
    inverse_diagonal = padded(1 / diagonal)

    def solve_with_factors(side: RightSide) -> Array:
        halfway = _substitute(padded(side.whole()[None]), lower, reach=below, rows=rows, scales=inverse_diagonal)
        solutions = _substitute(halfway, upper, reach=above, rows=rows[::-1])
        return solutions[0, below : below + size]

    return solve_with_factors


def _eliminate(read: Any, shape: tuple[int, ...], below: int, above: int, band_by_band: bool = False) -> Array:
    """U without its unit diagonal, followed by L⁻¹ times any right-hand sides, which are the last bands of `shape`.

    `read(band, row, count)` gives `count` bands of one row. If `band_by_band`, it is asked for only one at a time.
    """
    all_bands, size, count = shape
    width = all_bands - below - 1
    if band_by_band:
        groups = [(band, band + 1) for band in range(width)]
    else:
        groups = [(0, width)]

    def eliminate_row(row: Array, upper: Array) -> Array:
        earlier_rows = _take(upper, 0, row, bands=width, rows=below)
        up_to_diagonal = [read(band, row, 1) for band in range(below + 1)]
        lower = _lower_factor(up_to_diagonal, earlier_rows, above)

        # From the row right of its diagonal, take L's entries times the earlier rows of U.
        remainders = [read(below + 1 + first, row, end - first) for first, end in groups]
        for earlier in range(below):
            # That row's diagonal lies further left, so only its last bands reach past this row's.
            shift = min(below - earlier, above)
            reaching = _slice(earlier_rows, (shift, above), earlier)
            sides = _slice(earlier_rows, (above, width), earlier)
            lined_up = lax.concatenate([reaching, np.zeros((shift, 1, count)), sides], 0)
            for index, group in enumerate(groups):
                remainders[index] -= lower[earlier] * _slice(lined_up, group)

        # The pivot comes from a slice of its own: XLA finds it in a separate kernel, and counts the bytes each reads.
        pivot = _lower_factor(up_to_diagonal, _take(upper, 0, row, bands=above, rows=below), above)[below]
        inverse_pivot = 1 / pivot
        # Scaled before they are joined, or JAX 0.12 would not use vector registers.
        finished = lax.concatenate([remainder * inverse_pivot for remainder in remainders], 0)
        return _put(upper, finished, row + below)

    return lax.fori_loop(0, size, eliminate_row, jnp.zeros((width, below + size + above, count)))


def _lower_factor(up_to_diagonal: list[Array], upper: Array, above: int, rows: int = 1) -> list[Array]:
    """L's bands for some rows, from A's bands up to the diagonal, and from U, starting `below` rows before them."""
    lower = list(up_to_diagonal)
    below = len(lower) - 1
    for earlier in range(below):
        for later in range(earlier + 1, min(below, earlier + above) + 1):
            band = later - earlier - 1
            lower[later] -= lower[earlier] * _slice(upper, (band, band + 1), earlier, rows)
    return lower


def _substitute(sides: Array, factor: Array, reach: int, rows: range, scales: Array | None = None) -> Array:
    """Solve with a triangular factor: from each of `rows` in turn, take its weights times the `reach` last solved."""
    is_forward = rows.step > 0
    every_side = (0, len(sides))
    # The window holds a row and its solved neighbours, which come before it going forward and after it going back.
    place_in_window = reach if is_forward else 0
    first_neighbour = 0 if is_forward else 1

    def solve_row(done: Array, solutions: Array) -> Array:
        row = rows.start + rows.step * done
        window = _take(solutions, 0, row - place_in_window, bands=len(solutions), rows=reach + 1)
        value = _slice(window, every_side, place_in_window)
        # The nearest neighbour comes last, since it was solved last.
        for band in range(reach)[:: rows.step]:
            value -= _take(factor, band, row) * _slice(window, every_side, first_neighbour + band)
        if scales is not None:
            value *= _take(scales, 0, row)
        return _put(solutions, value, row)

    return lax.fori_loop(0, len(rows), solve_row, sides)


def _slice(stack: Array, bands: tuple[int, int], row: int = 0, rows: int = 1) -> Array:
    """Some bands of some rows, at a place that is known when compiling."""
    first, end = bands
    return lax.slice(stack, (first, row, 0), (end, row + rows, stack.shape[2]))


def _take(stack: Array, band: int, row: Array, bands: int = 1, rows: int = 1) -> Array:
    """Some bands of some rows, at a row that is traced."""
    return lax.dynamic_slice(stack, (band, row, 0), (bands, rows, stack.shape[2]), allow_negative_indices=False)


def _put(stack: Array, values: Array, row: Array) -> Array:
    return lax.dynamic_update_slice(stack, values, (0, row, 0), allow_negative_indices=False)
