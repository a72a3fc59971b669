"""Running chains of numpyro's NUTS around one mode.

The warmup learns a dense mass matrix, and tunes the step to the acceptance rate that the model asks for: 90%, or 98%
for the flexible history. Chains advance a few steps at a time, so that progress can be shown and a run interrupted.
On one CPU each chain has a thread. In a batch, or on other devices, chains run side by side under `vmap`.
"""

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
from ..search._descent import vector_width
from ._coordinates import ChainCoordinates, coordinates_at, placeholder_coordinates
from ._density import PosteriorDensity
from ._modes import Mode

_MOST_CHAINS = 10**4
_MOST_STEPS = 10**8
"""The most steps of warmup, and the most draws, over all the chains."""
_STEPS_PER_CALL = 25
_MOST_SIDE_BY_SIDE_ON_A_CPU = 64
"""Each step of NUTS waits for the longest trajectory beside it, so a CPU gains nothing from more."""
_START_DEVIATIONS = (2.0, 0.5, 0.0)
"""How widely a start is scattered, in units of the mode's spread. Each is tried until the potential is tolerable."""
_TOLERABLE_POTENTIAL = 1000
"""How far above the mode's the potential may be at a start. It is the error at which numpyro calls a step divergent."""


class Lengths(NamedTuple):
    """The number of chains, and each one's steps of warmup and of draws."""

    chains: int
    warmup: int
    draws: int

    def checked(self) -> "Lengths":
        """The same as plain integers, or a ValueError if one is out of range."""
        chains = whole_number("chains", self.chains, 1, _MOST_CHAINS)
        most_steps = _MOST_STEPS // chains
        warmup = whole_number("warmup", self.warmup, 0, most_steps)
        draws = whole_number("draws", self.draws, 4, most_steps)
        return Lengths(chains, warmup, draws)


class ChainDraws(NamedTuple):
    """What chains drew. Each array has an axis of draws, after one of chains where there are several."""

    positions: Any
    potentials: Any
    diverged: Any


class _Chain(NamedTuple):
    """One chain: what it samples, the coordinates that it moves in, and numpyro's state."""

    density: PosteriorDensity
    coordinates: ChainCoordinates
    state: Any


class _ChainStart(NamedTuple):
    position: Any
    potential: Any
    gradient: Any


def run_chains(density: PosteriorDensity, mode: Mode, lengths: Lengths, seed: int) -> Work[ChainDraws]:
    """The draws, after the warmup, of chains that start scattered around the mode."""
    coordinates = yield from coordinates_at(density, mode)
    normals = np.random.default_rng(seed).standard_normal((lengths.chains, len(mode.centre)))
    starts = yield from together(_choose_start(density, mode, normal) for normal in normals)
    keys = jax.random.split(jax.random.PRNGKey(seed), lengths.chains)
    chains = []
    for start, key in zip(starts, keys, strict=True):
        state = _initial_state(density, coordinates, lengths.warmup, start, key)
        chains.append(_Chain(density, coordinates, state))
    return (yield from ask(_SamplingJob(chains, lengths)))


def compile_ahead(density: PosteriorDensity, warmup: int) -> None:
    """Compile the chains' program, for which only shapes matter. A later run finds it in JAX's cache."""
    zeros = np.zeros(len(density.problem.free))
    start = _ChainStart(position=zeros, potential=np.zeros(()), gradient=zeros)
    coordinates = placeholder_coordinates(density.problem)
    state = _initial_state(density, coordinates, warmup, start, jax.random.PRNGKey(0))
    _advance.lower(density, coordinates, warmup, state).compile()


def _choose_start(density: PosteriorDensity, mode: Mode, normal: np.ndarray) -> Work[_ChainStart]:
    """A start in the direction of a standard normal draw, drawn in towards the mode if the density there is tiny."""
    for deviations in _START_DEVIATIONS:
        point = yield from density.evaluate(mode.centre + deviations * mode.spread @ normal)
        if point.value < -mode.log_mass + _TOLERABLE_POTENTIAL:
            break
    return _ChainStart(point.position, point.value, point.gradient)


# One chain


def _make_sampler(
    density: PosteriorDensity, coordinates: ChainCoordinates, warmup: int, start: ParamInfo, key: Array
) -> tuple[Any, Callable[[Any], Any]]:
    """numpyro's initial state, and its function from one state to the next."""

    def potential(z: Array) -> Array:
        position, log_jacobian = coordinates.to_position(z)
        return density.potential(position) - log_jacobian

    initialise, next_state = hmc(potential, algo="NUTS")
    acceptance = density.problem.model.sampling.acceptance
    state = initialise(
        start, warmup, dense_mass=True, target_accept_prob=acceptance, trajectory_length=None, rng_key=key
    )
    return state, next_state


@jax.jit(static_argnums=2, compiler_options=UNOPTIMISED)
def _initial_state(
    density: PosteriorDensity, coordinates: ChainCoordinates, warmup: int, start: _ChainStart, key: Array
) -> Any:
    z, potential, gradient = coordinates.from_position(start.position, start.potential, start.gradient)
    state, _ = _make_sampler(density, coordinates, warmup, ParamInfo(z, potential, gradient), key)
    return state


@jax.jit(static_argnums=2)
def _advance(
    density: PosteriorDensity, coordinates: ChainCoordinates, warmup: int, state: Any
) -> tuple[Any, ChainDraws]:
    """Take `_STEPS_PER_CALL` steps. Gives the new state, and the draws in the density's positions."""
    # numpyro's stepping function works only once its initialiser has run, so that is run again and its state dropped.
    here = ParamInfo(state.z, state.potential_energy, state.z_grad)
    _, next_state = _make_sampler(density, coordinates, warmup, here, state.rng_key)

    def step(state: Any, _: None) -> tuple[Any, ChainDraws]:
        state = next_state(state)
        position, log_jacobian = coordinates.to_position(state.z)
        return state, ChainDraws(position, state.potential_energy + log_jacobian, state.diverging)

    return lax.scan(step, state, length=_STEPS_PER_CALL)


# Many chains


class _SamplingJob(NamedTuple):
    """A `Job` that runs the chains of one mode to their end. Its answer is their `ChainDraws`."""

    chains: list[_Chain]
    lengths: Lengths

    @property
    def shape(self) -> Hashable:
        return devices.shape_of(self.chains[0]), self.lengths

    @staticmethod
    def run_all(jobs: Sequence["_SamplingJob"], in_batch: bool) -> Sequence[ChainDraws]:
        lengths = jobs[0].lengths
        in_use = devices.in_use()
        if not in_batch and len(in_use) == 1 and devices.is_cpu(in_use):
            return [_run_in_threads(job.chains, lengths) for job in jobs]

        chains = []
        for job in jobs:
            chains.extend(job.chains)
        if in_batch:
            width = vector_width(chains[0].density.problem)
            if devices.is_cpu(in_use):
                width = min(width, _MOST_SIDE_BY_SIDE_ON_A_CPU)
        else:
            width = math.ceil(lengths.chains / len(in_use))
        draws = _run_side_by_side(chains, width, lengths)

        answers = []
        for first in range(0, len(chains), lengths.chains):
            answers.append(devices.take(draws, slice(first, first + lengths.chains)))
        return answers


def _run_in_threads(chains: list[_Chain], lengths: Lengths) -> ChainDraws:
    """Run chains on one CPU device, where threads use every core and none waits for another's long trajectory."""
    density, coordinates, first_state = chains[0]
    advance = _advance.lower(density, coordinates, lengths.warmup, first_state).compile()
    total_steps = lengths.warmup + lengths.draws
    steps_done = [0] * len(chains)
    stopped = threading.Event()
    report = reporter(is_whole_step=True)

    def run_chain(index: int) -> ChainDraws:
        state = chains[index].state
        pieces = []
        # A thread does not inherit 64-bit mode.
        with jax.enable_x64(True):
            while steps_done[index] < total_steps and not stopped.is_set():
                state, piece = advance(density, coordinates, state)
                pieces.append(jax.device_get(piece))
                steps_done[index] = min(steps_done[index] + _STEPS_PER_CALL, total_steps)
                report(sum(steps_done), len(chains) * total_steps)
        return devices.take(_concatenate(pieces, axis=0), np.s_[lengths.warmup : total_steps])

    with ThreadPoolExecutor(min(len(chains), os.cpu_count() or 1)) as pool:
        try:
            return devices.stack(list(pool.map(run_chain, range(len(chains)))))
        finally:
            # After an error or an interrupt, the pool would otherwise wait for the other chains to finish.
            stopped.set()


def _run_side_by_side(chains: list[_Chain], width: int, lengths: Lengths) -> ChainDraws:
    """Run `width` chains at a time on each device in use. The chains may be of different data."""
    stacked = devices.stack(chains)
    total_steps = lengths.warmup + lengths.draws
    group_size = width * len(devices.in_use())
    report = reporter(is_whole_step=True)

    draws_by_group = []
    for first in range(0, len(chains), group_size):
        dealt = devices.deal(first, len(chains), width)
        group = devices.take(stacked, dealt.numbers)
        pieces = []
        for steps_before in range(0, total_steps, _STEPS_PER_CALL):
            state, piece = devices.run_on_each(_advance_each, group, warmup=lengths.warmup)
            group = group._replace(state=state)
            pieces.append(devices.take(jax.device_get(piece), dealt.order))
            steps_done = min(steps_before + _STEPS_PER_CALL, total_steps)
            report(first * total_steps + int(dealt.counts.sum()) * steps_done, len(chains) * total_steps)
        draws_by_group.append(devices.take(_concatenate(pieces, axis=1), np.s_[:, lengths.warmup : total_steps]))
    return _concatenate(draws_by_group, axis=0)


def _advance_each(chains: _Chain, warmup: int) -> tuple[Any, ChainDraws]:
    """`_advance` a stack of chains."""
    return jax.vmap(lambda chain: _advance(chain.density, chain.coordinates, warmup, chain.state))(chains)


def _concatenate(pieces: list[ChainDraws], axis: int) -> ChainDraws:
    return jax.tree.map(lambda *arrays: np.concatenate(arrays, axis=axis), *pieces)
