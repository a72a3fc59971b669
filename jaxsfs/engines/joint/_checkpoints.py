"""A loop of traced length that reverse mode can pass through."""

from collections.abc import Callable
from typing import TypeVar

from jax import Array

Carry = TypeVar("Carry")


def checkpointed_loop(
    goes_on: Callable[[Carry], Array], step: Callable[[Carry], Carry], first: Carry, state_size: int
) -> Carry:
    """`lax.while_loop`, with reverse derivatives in place of forward ones. It is the loop of diffrax's adjoint.

    The states that it keeps take about 2^24 numbers (128 MB), but are never fewer than 4 or more than 24. It computes
    the others again.
    """
    # Imported here, so that forward mode never waits for it to load.
    from equinox.internal import while_loop

    checkpoints = min(max(2**24 // state_size, 4), 24)
    return while_loop(goes_on, step, first, kind="checkpointed", checkpoints=checkpoints)
