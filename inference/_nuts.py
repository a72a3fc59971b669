"""Running numpyro's NUTS, and judging its chains."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array, lax
from numpyro import diagnostics
from numpyro.infer import NUTS
from scipy.special import ndtri
from scipy.stats import rankdata

from ._density import Mode

_STEPS_PER_REPORT = 50
_TARGET_ACCEPTANCE = 0.9


class Chains(NamedTuple):
    """Each has leading axes (chain, draw)."""

    positions: np.ndarray
    potentials: np.ndarray
    diverged: np.ndarray


def run_chains(
    potential: Callable[[Array], Array],
    modes: list[Mode],
    chains: int,
    warmup: int,
    draws: int,
    seed: int,
    report: Callable[[int, int], None],
) -> Chains:
    """Chains start around the modes in turn, so that R-hat shows it if they cannot move between them."""
    centre, spread, _ = modes[0]
    # Whitened coordinates, because numpyro shrinks its mass matrix towards a scale of order one.
    kernel = NUTS(
        potential_fn=lambda z: potential(centre + spread @ z),
        dense_mass=True,
        target_accept_prob=_TARGET_ACCEPTANCE,
    )
    begin = jax.jit(lambda key, z: kernel.init(key, warmup, z, (), {}))

    @jax.jit
    def advance(state: Any) -> tuple[Any, Chains]:
        def step(state: Any, _: None) -> tuple[Any, Chains]:
            state = kernel.sample(state, (), {})
            return state, Chains(centre + spread @ state.z, state.potential_energy, state.diverging)

        return lax.scan(step, state, length=_STEPS_PER_REPORT)

    rng = np.random.default_rng(seed)
    length, finished = warmup + draws, []
    for chain, key in enumerate(jax.random.split(jax.random.PRNGKey(seed), chains)):
        mode = modes[chain % len(modes)]
        offset = 2 * mode.spread @ rng.standard_normal(len(centre))
        for shrink in (1.0, 0.25, 0.0):
            state = begin(key, np.linalg.solve(spread, mode.centre + shrink * offset - centre))
            if state.potential_energy < -mode.log_mass + 1000:
                break
        pieces = []
        for done in range(0, length, _STEPS_PER_REPORT):
            state, piece = advance(state)
            pieces.append(jax.device_get(piece))
            report(chain * length + min(done + _STEPS_PER_REPORT, length), chains * length)
        finished.append(jax.tree.map(lambda *parts: np.concatenate(parts)[warmup:length], *pieces))
    return jax.tree.map(lambda *parts: np.stack(parts), *finished)


def ess_and_r_hat(draws: np.ndarray) -> tuple[float | None, float | None]:
    """The bulk effective sample size and split R-hat on ranks (Vehtari et al. 2021); None if nothing moved."""
    if not np.ptp(draws, axis=1).all():
        return None, None

    def normal_scores(values: np.ndarray) -> np.ndarray:
        return ndtri((rankdata(values).reshape(values.shape) - 3 / 8) / (values.size + 1 / 4))

    bulk, tails = normal_scores(draws), normal_scores(np.abs(draws - np.median(draws)))
    with np.errstate(divide="ignore", invalid="ignore"):
        ess = diagnostics.effective_sample_size(bulk)
        r_hat = np.maximum(diagnostics.split_gelman_rubin(bulk), diagnostics.split_gelman_rubin(tails))
    if not np.isfinite(ess + r_hat):
        return None, None
    # On short antithetic chains the estimate can be huge or negative; the paper caps it at N log10 N.
    most = draws.size * np.log10(draws.size)
    return float(ess if 0 < ess < most else most), float(r_hat)
