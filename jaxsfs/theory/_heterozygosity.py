"""How the heterozygosity divides between old and new alleles."""

from collections.abc import Callable
from typing import NamedTuple

from jax import Array

from .._expected import expected_sfs
from .._history import History
from .._values import Scalar


class HeterozygosityShares(NamedTuple):
    """What `heterozygosity_shares` returns.

    Returns:
        A named pair. `old` is the share held by alleles older than the first epoch, and `new` that of the rest.

    Example:
        >>> HeterozygosityShares(old=0.25, new=0.75).old
        0.25
    """

    old: Array
    new: Array


def heterozygosity_shares(
    history: History, S: Scalar | Callable[[Array], Scalar] | None = None, h: Scalar = 0.5
) -> HeterozygosityShares:
    """The shares of today's heterozygosity held by alleles older than the first epoch, and by the rest.

    `S` = 2·N0·s and `h` are as for `expected_sfs`.

    Returns:
        A named pair, `old` and `new`, that sums to 1.

    Example:
        >>> from jaxsfs import History
        >>> shares = heterozygosity_shares(History.step(nu=1.0, tau=1.0))
        >>> round(float(shares.old), 4)  # exp(−tau)
        0.3679
    """
    # The heterozygosity is the middle entry of the spectrum of two chromosomes.
    old = expected_sfs(history, 2, S=S, h=h, alleles="old", accuracy="high")[1]
    new = expected_sfs(history, 2, S=S, h=h, alleles="new", accuracy="high")[1]
    total = old + new
    return HeterozygosityShares(old=old / total, new=new / total)
