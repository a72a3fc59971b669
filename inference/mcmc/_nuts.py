"""Running numpyro's NUTS."""

import math
import os
import threading
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array, lax
from numpyro.infer.hmc import hmc
from numpyro.infer.util import ParamInfo

from jaxsfs._values import whole_number
from jaxsfs._xla import UNOPTIMISED

from ..runtime import _devices as devices
from ..runtime._progress import reporter
from ..runtime._work import Work, ask, together
from ..search._descent import lanes_for
from ._density import Density, Mode
from ._frame import Frame, frame_at, frame_like

_STEPS_PER_REPORT = 25
# Each step of NUTS waits for the longest trajectory beside it, so a CPU gains nothing from more.
_MOST_CPU_LANES = 64
_MOST_CHAINS, _MOST_STEPS = 10**4, 10**8


class Lengths(NamedTuple):
    chains: int
    warmup: int
    draws: int

    def checked(self) -> "Lengths":
        chains = whole_number("chains", self.chains, 1, _MOST_CHAINS)
        most = _MOST_STEPS // chains
        return Lengths(chains, whole_number("warmup", self.warmup, 0, most), whole_number("draws", self.draws, 4, most))


class Chains(NamedTuple):
    """Each has leading axes (chain, draw)."""

    positions: Any
    potentials: Any
    diverged: Any


class Walk(NamedTuple):
    """One chain: what it samples, the coordinates that it moves in, and numpyro's state."""

    density: Density
    frame: Frame
    state: Any


def _kernel(
    density: Density, frame: Frame, warmup: int, start: ParamInfo, key: Array
) -> tuple[Any, Callable[..., Any]]:
    def potential(z: Array) -> Array:
        position, log_jacobian = frame.position(z)
        return density.potential(position) - log_jacobian

    begin, step = hmc(potential, algo="NUTS")
    wanted = density.problem.model.sampling.acceptance
    return begin(start, warmup, dense_mass=True, target_accept_prob=wanted, trajectory_length=None, rng_key=key), step


@jax.jit(static_argnums=2, compiler_options=UNOPTIMISED)
def _begin(density: Density, frame: Frame, warmup: int, start: tuple[Any, Any, Any], key: Array) -> Any:
    return _kernel(density, frame, warmup, ParamInfo(*frame.place(*start)), key)[0]


@jax.jit(static_argnums=2)
def _advance(density: Density, frame: Frame, warmup: int, state: Any) -> tuple[Any, Chains]:
    _, sample = _kernel(density, frame, warmup, ParamInfo(state.z, state.potential_energy, state.z_grad), state.rng_key)

    def step(state: Any, _: None) -> tuple[Any, Chains]:
        position, log_jacobian = frame.position((state := sample(state)).z)
        return state, Chains(position, state.potential_energy + log_jacobian, state.diverging)

    return lax.scan(step, state, length=_STEPS_PER_REPORT)


def _start(density: Density, mode: Mode, normal: np.ndarray) -> Work[tuple[Any, Any, Any]]:
    for shrink in (1.0, 0.25, 0.0):
        point = yield from density.point(mode.centre + 2 * shrink * mode.spread @ normal)
        if point.value < -mode.log_mass + 1000:
            break
    return point.position, point.value, point.gradient


def compile_ahead(density: Density, warmup: int) -> None:
    """Compile the chains' program, for which only shapes matter. A later run finds it in JAX's cache."""
    zeros = np.zeros(len(density.problem.free))
    frame = frame_like(density.problem)
    _advance.lower(
        density, frame, warmup, _begin(density, frame, warmup, (zeros, np.zeros(()), zeros), jax.random.PRNGKey(0))
    ).compile()


def run_chains(density: Density, mode: Mode, lengths: Lengths, seed: int) -> Work[Chains]:
    """Chains start scattered around the mode, twice as widely as its normal approximation."""
    frame, keys = (yield from frame_at(density, mode)), jax.random.split(jax.random.PRNGKey(seed), lengths.chains)
    normals = np.random.default_rng(seed).standard_normal((lengths.chains, len(frame.centre)))
    starts = yield from together(_start(density, mode, z) for z in normals)
    states = (_begin(density, frame, lengths.warmup, start, key) for start, key in zip(starts, keys, strict=True))
    return (yield from ask(_Run([Walk(density, frame, state) for state in states], lengths)))


class _Run(NamedTuple):
    walks: list[Walk]
    lengths: Lengths

    @property
    def shape(self) -> Hashable:
        return devices.shape_of(self.walks[0]), self.lengths

    @staticmethod
    def run_all(jobs: Sequence["_Run"], in_batch: bool) -> Sequence[Chains]:
        (chains, warmup, draws), chosen = jobs[0].lengths, devices.in_use()
        walks = [walk for job in jobs for walk in job.walks]
        if in_batch:
            lanes = min(lanes_for(walks[0].density.problem), _MOST_CPU_LANES if devices.is_cpu(chosen) else _MOST_STEPS)
        elif len(chosen) == 1 and devices.is_cpu(chosen):
            return [_run_in_threads(job.walks, warmup, draws) for job in jobs]
        else:
            lanes = math.ceil(chains / len(chosen))
        found = _run_side_by_side(walks, lanes, warmup, draws)
        return [devices.take(found, slice(k * chains, (k + 1) * chains)) for k in range(len(jobs))]


def _advance_all(walks: Walk, warmup: int) -> tuple[Any, Chains]:
    return jax.vmap(lambda walk: _advance(walk.density, walk.frame, warmup, walk.state))(walks)


def _run_side_by_side(walks: list[Walk], lanes: int, warmup: int, draws: int) -> Chains:
    """Each device in use runs `lanes` chains at a time, which may be of different data."""
    stacked, count, length = devices.stack(walks), len(walks), warmup + draws
    spread, groups, report = len(devices.in_use()), [], reporter(is_whole_step=True)
    for first in range(0, count, lanes * spread):
        numbers, real, order = devices.deal(first, count, lanes)
        group, pieces = devices.take(stacked, numbers), []
        for done in range(0, length, _STEPS_PER_REPORT):
            state, piece = devices.run_on_each(_advance_all, group, warmup=warmup)
            group = group._replace(state=state)
            pieces.append(devices.take(jax.device_get(piece), order))
            report(first * length + int(real.sum()) * min(done + _STEPS_PER_REPORT, length), count * length)
        groups.append(jax.tree.map(lambda *parts: np.concatenate(parts, axis=1)[:, warmup:length], *pieces))
    return jax.tree.map(lambda *parts: np.concatenate(parts), *groups)


def _run_in_threads(walks: list[Walk], warmup: int, draws: int) -> Chains:
    """On one CPU device, where threads use every core and no chain waits for another's long trajectory."""
    (density, frame, first), chains, length = walks[0], len(walks), warmup + draws
    advance = _advance.lower(density, frame, warmup, first).compile()
    done, stopped, report = [0] * chains, threading.Event(), reporter(is_whole_step=True)

    def run(chain: int) -> Chains:
        state, pieces = walks[chain].state, []
        # A thread does not inherit the mode.
        with jax.enable_x64(True):
            while done[chain] < length and not stopped.is_set():
                state, piece = advance(density, frame, state)
                pieces.append(jax.device_get(piece))
                done[chain] = min(done[chain] + _STEPS_PER_REPORT, length)
                report(sum(done), chains * length)
        return jax.tree.map(lambda *parts: np.concatenate(parts)[warmup:length], *pieces)

    with ThreadPoolExecutor(min(chains, os.cpu_count() or 1)) as pool:
        try:
            return jax.tree.map(lambda *parts: np.stack(parts), *pool.map(run, range(chains)))
        finally:
            stopped.set()
