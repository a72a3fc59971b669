"""Which work is worth an accelerator, and how much of it one takes at a time.

None of these numbers has been measured on an accelerator. They suppose that its compiler is no quicker than a CPU's,
and that it needs about a million entries to be full. `benchmarks/accelerator.py` times the work that they govern.
"""

from . import _devices as devices

ENTRIES_IN_A_PASS = 2**19
"""The work in one pass of a queue of descents: those that are active × entries × parameters."""
ENTRIES_IN_A_GRID = 2**21
"""The entries, over all its spectra, that one device takes of a grid at a time."""
ROWS_BESIDE_A_CPU = 16
"""A chunk of a batch has this many times the rows that it would have on a CPU."""

# In seconds of one core. Less work than this ends on a CPU before an accelerator has started and compiled.
_MOST_SMALL_WORK = 20.0
# In seconds of one core, compiling apart, and to an order of magnitude: a fit of one population, without and with
# selection; and each entry of a joint fit, likewise.
_NEUTRAL_FIT, _SELECTED_FIT = 1e-3, 0.5
_NEUTRAL_JOINT_ENTRY, _SELECTED_JOINT_ENTRY = 3e-3, 3e-2
SOLVES_IN_A_FIT = 1000
FITS_IN_A_POSTERIOR = 100
"""For a row of a batch. A single posterior has too few chains to gain more than its fit does."""


def seconds_of_a_fit(entries: int, is_joint: bool, has_selection: bool) -> float:
    """Roughly how long one core takes to fit spectra that have so many entries in all."""
    if is_joint:
        return entries * (_SELECTED_JOINT_ENTRY if has_selection else _NEUTRAL_JOINT_ENTRY)
    return _SELECTED_FIT if has_selection else _NEUTRAL_FIT


def is_optional(device: str) -> bool:
    """Whether this `device` argument leaves a choice between an accelerator and the CPU."""
    platform, _ = devices.parse(device)
    return platform is None and devices.can_choose()


def is_small(seconds: float) -> bool:
    return seconds <= _MOST_SMALL_WORK


def suited_to(seconds: float, device: str) -> str:
    """The `device` argument for work that takes a core so long: the user's, or the CPU if "auto" would be a loss."""
    return "cpu" if is_small(seconds) and is_optional(device) else device


def ran_on(names: str, device: str) -> str:
    """The sentence that says which devices were used, and why if the `device` argument left that open."""
    if not is_optional(device):
        return f"Ran on {names}."
    if all(name.strip().startswith("cpu") for name in names.split(";")):
        return f"Ran on {names}, since the work is too small to repay an accelerator. --device chooses one."
    return f"Ran on {names}, since the work is large enough for an accelerator. --device cpu declines."
