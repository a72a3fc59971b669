"""What is reported of one number: an `Estimate` in a fit, and a `Marginal` in a posterior."""

from dataclasses import dataclass
from typing import Self


@dataclass(frozen=True)
class Estimate:
    """A maximum-likelihood value, in the units of its parameter or quantity: a row of a `Fit`.

    Attributes:
        estimate: the value. Where it is not `determined`, this is only where the search stopped.
        se: its standard error, or None if it is `fixed` or not `determined`.
        interval: its 95% interval, or None likewise.
        fixed: whether it was held.
        determined: whether it has an interval that is closed on both sides, and not vast.
        profiled: whether the interval is a profile likelihood, or spans a second peak.
        limits: for one that is not determined, the lower and upper end of its interval, with None for an open end.

    Returns:
        Plain data.

    Example:
        >>> from jaxsfs import Spectrum
        >>> from jaxsfs.inference import fit
        >>> theta = fit(Spectrum([0, 600, 300, 200, 0]), "constant").parameters["theta"]
        >>> round(theta.estimate), [round(end) for end in theta.interval]
        (600, [566, 637])
    """

    estimate: float
    se: float | None
    interval: tuple[float, float] | None
    fixed: bool = False
    determined: bool = True
    profiled: bool = False
    limits: tuple[float | None, float | None] | None = None

    @classmethod
    def held(cls, value: float) -> Self:
        """The row of a fixed value."""
        return cls(value, None, None, fixed=True)

    @classmethod
    def undetermined(cls, value: float) -> Self:
        """The row of a value of which the data tell nothing."""
        return cls(value, None, None, determined=False)


@dataclass(frozen=True)
class Marginal:
    """A posterior distribution, in the units of its parameter or quantity: a row of a `Posterior`.

    Attributes:
        estimate: the median.
        sd: the standard deviation.
        interval: the central 95%.
        ess: the effective number of draws.
        r_hat: how far the chains disagree, with 1 for not at all.
        prior: a parameter's, as text.
        fixed: whether it was held. The others are then None.
        determined: whether the likelihood alone would close its interval. If not, it rests on the prior.

    Returns:
        Plain data.

    Example:
        >>> Marginal.held(2.0).interval is None
        True
    """

    estimate: float
    sd: float | None
    interval: tuple[float, float] | None
    ess: float | None
    r_hat: float | None
    prior: str | None
    fixed: bool = False
    determined: bool = True

    @classmethod
    def held(cls, value: float) -> Self:
        """The row of a fixed value."""
        return cls(value, None, None, None, None, None, fixed=True)
