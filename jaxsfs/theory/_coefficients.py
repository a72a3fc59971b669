"""A diffusion's coefficients a(x, t) and b(x, t), and the assumptions that the theory makes of them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._values import Scalar, nan_unless, tabulate

Coefficient = Callable[[Array, Array], Scalar]

# Closer to an end than this, a user's formula may lose its digits, and its limit is taken as reached.
_NEAREST_ZERO, _NEAREST_ONE = 2.0**-36, 1 - 2.0**-30
_FARTHER = 2.0**6


class Coefficients(NamedTuple):
    a: Coefficient
    b: Coefficient

    def size_and_S(self, x: np.ndarray, t: Any) -> tuple[Array, Array]:
        """x (1 − x) / b and a / (x (1 − x)): the ρ and S of the Wright–Fisher model that matches at x."""
        x = np.clip(x, _NEAREST_ZERO, _NEAREST_ONE)
        variance = x * (1 - x)
        return variance / tabulate("b(x, t)", self.b, x, t), tabulate("a(x, t)", self.a, x, t) / variance

    def check(self, times: Array) -> Array:
        """`nan_unless` the assumptions hold at these times."""
        ends = {
            "0": ("x", [_NEAREST_ZERO, _NEAREST_ZERO * _FARTHER]),
            "1": ("(1 − x)", [_NEAREST_ONE, 1 - (1 - _NEAREST_ONE) * _FARTHER]),
        }
        x = np.concatenate([*(points for _, points in ends.values()), np.linspace(0, 1, 201)[1:-1]])
        size, S = self.size_and_S(x, times[:, None])
        factor = nan_unless(jnp.isfinite(S).all(), "a(x, t) must be finite for 0 < x < 1 and all t.")
        factor *= nan_unless(
            (jnp.isfinite(size) & (size > 0)).all(),
            "b(x, t) is a variance: it must be finite and above 0 for 0 < x < 1.",
        )
        for k, (end, (distance, _)) in enumerate(ends.items()):
            near, far = 2 * k, 2 * k + 1
            factor *= nan_unless(
                (jnp.abs(size[:, near] / size[:, far] - 1) < 1e-3).all(),
                f"b(x, t) must vanish in proportion to {distance} as x → {end}, so that {distance} / b has a finite "
                "limit above 0. Genetic drift does: b = x (1 − x) / ρ.",
            )
            factor *= nan_unless(
                (jnp.abs(S[:, near]) <= 1.1 * jnp.abs(S[:, far]) + 1e-3).all(),
                f"a(x, t) must vanish at least as fast as {distance} as x → {end}, so that alleles are "
                f"{'lost' if end == '0' else 'fixed'} there. For recurrent mutation or immigration, use "
                "wright_fisher_chain.",
            )
        return factor
