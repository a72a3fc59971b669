"""A comparison in cells of text, for the terminal and the page alike. The first row of a table has its headings."""

from ._ranking import Comparison, aic_gaps

_SMALLEST_P_SHOWN = 1e-10


def ranking_table(comparison: Comparison) -> list[list[str]]:
    """A row for each model, best first."""
    headings = ["model", "parameters", "log-likelihood", comparison.criterion, "above the best"]
    if comparison.wins:
        headings.append("wins")
    headings.append("least fit p" if any(fit.spectra for fit in comparison.fits.values()) else "fit p")

    rows = [headings]
    gaps = aic_gaps(comparison.fits)
    for label, fit in comparison.fits.items():
        name = label
        if label in comparison.leaders[1:]:
            name += " (tied)"
        if not fit.converged:
            name += " (NOT CONVERGED)"

        row = [name, str(len(fit.covariance)), f"{fit.log_likelihood:.3f}", f"{fit.aic:.2f}", f"{gaps[label]:.2f}"]
        if comparison.wins:
            row.append(f"{comparison.wins[label]:.0%}")
        p_values = [test.p_value for test in fit.goodness.values()]
        row.append(", ".join(map(_p_value_of_a_fit, sorted(p_values)[:1] if fit.spectra else p_values)))
        rows.append(row)
    return rows


def _p_value_of_a_fit(p_value: float) -> str:
    if p_value < _SMALLEST_P_SHOWN:
        return f"< {_SMALLEST_P_SHOWN:g}"
    return f"{p_value:.2g}"


def tests_table(comparison: Comparison) -> list[list[str]]:
    """A row for each likelihood-ratio test. With no tests there are no headings either."""
    if not comparison.tests:
        return []
    rows = [["null", "alternative", "likelihood ratio", "p", "simulations"]]
    for test in comparison.tests:
        p_value = f"{test.p_value:.2g}"
        least_possible = 1 / (test.simulations + 1)
        if test.p_value <= least_possible:
            p_value += " or less"
        rows.append([test.null, test.alternative, f"{test.statistic:.2f}", p_value, str(test.simulations)])
    return rows
