"""A new step of the observation is one entry in a list."""

import numpy as np
import pytest
from commands import run
from fits import EQUILIBRIUM, estimates

from jaxsfs import Spectrum
from jaxsfs.inference import SpectrumDistribution, fit, simulate
from jaxsfs.inference.likelihood import _observation
from jaxsfs.inference.models._kinds import SHARE

IS_SINGLETON = np.arange(21) == 1
THINNED = Spectrum(EQUILIBRIUM * (1 - 0.3 * IS_SINGLETON))


def lose_singletons(spectrum, share):
    return spectrum * (1 - share * IS_SINGLETON)


@pytest.fixture(autouse=True)
def _one_more_step():
    _observation.STEPS.append(
        _observation.ObservationStep("lost", SHARE, lose_singletons, "singletons that were missed")
    )
    yield
    _observation.STEPS.pop()


def test_it_is_fitted_once_its_parameter_is_mentioned():
    result = fit(THINNED, "constant", bounds={"lost": (0, 1)})
    assert estimates(result) == pytest.approx({"lost": 0.3, "theta": 1000}, rel=1e-5)
    # The share kept is the ratio of two Poisson counts, the singletons and all the rest.
    assert result.parameters["lost"].se == pytest.approx(0.7 * np.sqrt(1 / 700 + 1 / EQUILIBRIUM[2:].sum()), rel=1e-4)
    assert list(fit(Spectrum(EQUILIBRIUM), "constant").parameters) == ["theta"]


def test_the_command_takes_it(tmp_path):
    THINNED.write(tmp_path / "a.fs")
    assert "lost" in run("fit", tmp_path / "a.fs", "--model", "constant", "--bound", "lost=0:1").stdout


def test_it_is_simulated():
    np.testing.assert_allclose(
        simulate("constant", 20, {"theta": 1000, "lost": 0.3}, expected=True).counts, THINNED.counts
    )


def test_the_distribution_takes_it_by_name():
    spectra = SpectrumDistribution.like(THINNED, EQUILIBRIUM, lost=np.array([0.3, 0.0]))
    np.testing.assert_allclose(spectra.mean, [THINNED.counts, EQUILIBRIUM])
    with pytest.raises(ValueError, match="a share from 0 to 1"):
        SpectrumDistribution.like(THINNED, EQUILIBRIUM, lost=2.0)
    with pytest.raises(ValueError, match="no parameter found"):
        SpectrumDistribution.like(THINNED, EQUILIBRIUM, found=0.3)
