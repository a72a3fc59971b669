import numpy as np
import pytest
from reference import CASES, error, errors_and_agreements, wrights_density
from scipy.integrate import quad
from scipy.stats import binom

from jaxsfs import Epoch, History, expected_sfs


def test_default_accuracy_meets_the_reference_spectra():
    errors, _ = errors_and_agreements(CASES)
    assert len(errors) == 164
    # The README gives a median of 6e-7 and a largest error of 6e-4, each to one figure.
    assert np.median(errors) < 6.5e-7
    assert np.quantile(errors, 0.9) <= 1e-4
    assert errors.max() < 6.5e-4


def test_high_accuracy_meets_the_reference_spectra_of_one_epoch():
    cases = [case | {"samples": case["samples"][:1]} for case in CASES if len(case["epochs"]) == 1]
    errors, _ = errors_and_agreements(cases, accuracy="high")
    assert errors.max() <= 1e-4


@pytest.mark.parametrize("case", [case for case in CASES if case["S"] == 0], ids=lambda case: case["name"])
def test_small_neutral_spectra_are_as_exact_as_the_references(case):
    errors, _ = errors_and_agreements([case | {"samples": case["samples"][:1]}], S=None)
    assert errors.max() <= 1e-6


def test_a_first_try_whose_error_is_underestimated_is_not_accepted():
    """The first grid is off by 5.3e-4 here, and estimates less. The truth is from verification/reference_solver.py."""
    history = History([Epoch(0.0348, 160.0, 3.83), Epoch(0.0032, 3.78), Epoch(0.578, 846.0, 481.0)])
    found = expected_sfs(history, 200, S=8.22, method="pde")
    assert error(found, [0.65322072, 0.54718228, 0.47765855], [13, 14, 15]) < 5e-4


@pytest.mark.parametrize(("S", "h"), [(-5, 0), (-10, 0.25), (-6.25, 0.1), (-25, 0.4), (10, 0.75), (-5 + 1e-12, 0)])
def test_an_equilibrium_is_right_where_the_first_moment_has_no_pivot(S, h):
    entries = [1, 2, 5, 15]
    truth = [quad(lambda x, i=i: binom.pmf(i, 20, x) * wrights_density(x, S, h), 0, 1)[0] for i in entries]
    assert error(expected_sfs(History([]), 20, S=S, h=h), truth, entries) < 1e-4
