"""Named models of two populations that share a compiled program keep their own means and derivatives."""

import numpy as np
import pytest

from jaxsfs import Demography, Spectrum, expected_sfs
from jaxsfs.inference.likelihood._common_form import as_compiled, sharing_programs
from jaxsfs.inference.likelihood._request import make_request
from jaxsfs.inference.runtime._work import run
from jaxsfs.inference.search._descent import linearised_at

SAMPLES = {"A": 4, "B": 6}
DATA = Spectrum(np.ones((5, 7)), labels=list(SAMPLES))


def history(nu0=1.0, tau0=0.0, tau1=0.0, tau2=0.0, old=(0.0, 0.0), new=(0.0, 0.0), size=1.0):
    """In the units of a part of the genome whose sizes are all smaller by `size`."""

    def rates(m12, m21):
        return {("B", "A"): size * m12, ("A", "B"): size * m21}

    demography = Demography("root").epoch(tau0 / size, {"root": nu0}).split("root", "A", "B")
    demography = demography.epoch(tau1 / size, {"A": 2.0, "B": 0.5}, rates(*old))
    return size * np.asarray(expected_sfs(demography.epoch(tau2 / size, {}, rates(*new)), SAMPLES, accuracy="high"))


def with_both_mixtures(tau, m, barrier_share, barrier_migration, linked_share, linked_size):
    def with_barriers(size):
        open_, barred = (history(tau1=tau, old=(rate, rate), size=size) for rate in (m, m * barrier_migration))
        return (1 - barrier_share) * open_ + barrier_share * barred

    return (1 - linked_share) * with_barriers(1.0) + linked_share * with_barriers(linked_size)


CASES = {
    "isolation": (lambda tau: history(tau1=tau), {"tau": 0.3}),
    "ancient-migration": (
        lambda tau1, tau2, m12, m21: history(tau1=tau1, tau2=tau2, old=(m12, m21)),
        {"tau1": 0.4, "tau2": 0.1, "m12": 2.0, "m21": 0.0},
    ),
    "secondary-contact+symmetric+ancestor": (
        lambda m, **others: history(new=(m, m), **others),
        {"nu0": 3.0, "tau0": 0.2, "tau1": 0.4, "tau2": 0.1, "m": 1.5},
    ),
    "migration+symmetric+barriers+linked": (
        with_both_mixtures,
        {"tau": 0.3, "m": 1.5, "barrier_share": 0.2, "barrier_migration": 0.1, "linked_share": 0.6, "linked_size": 0.4},
    ),
}


def shared(name):
    request = make_request(DATA, name, fixed={"nu1": 2.0, "nu2": 0.5}, misid=False)
    return sharing_programs(request.problem).at_level(2)


@pytest.mark.parametrize("name", CASES)
def test_each_has_the_spectrum_and_the_slopes_of_its_history_written_out(name):
    spectrum_of, values = CASES[name]
    problem = shared(name)
    point = problem.space.point_of(values | {"theta": 1.0})
    linear = run(linearised_at(problem, point))

    def means_at(point):
        values = problem.space.named(point)
        return values.pop("theta") * spectrum_of(**values).ravel()

    np.testing.assert_allclose(linear.means, means_at(point), rtol=1e-6, atol=1e-9)
    slopes = [(means_at(point + 1e-5 * step) - means_at(point)) / 1e-5 for step in np.eye(len(point))]
    np.testing.assert_allclose(linear.jacobian.T, slopes, atol=2e-5)


def test_they_all_have_one_program():
    assert len({as_compiled(shared(name)).problem.shape for name in CASES}) == 1
