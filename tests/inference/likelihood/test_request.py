"""Requests that cannot be fitted."""

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from reference import sample_of

from jaxsfs import Epoch, History, Spectrum
from jaxsfs.inference import fit

pytestmark = pytest.mark.filterwarnings("ignore:.*(fits the .* poorly|trade off along a ridge)")


def reference_data(name, theta=1e4):
    """Counts without noise, from another program."""
    return Spectrum(theta * np.pad(sample_of(f"{name} S=0", 20), 1))


EXPANSION = reference_data("expansion")


def users_model(size, log_time, recovery=0.0):
    return History([Epoch(jax.numpy.exp(log_time), size), Epoch(recovery, 1.0)])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"data": Spectrum([9, 0, 0, 0, 0, 4])}, "no segregating sites"),
        ({"data": Spectrum([0, 5, 3, 0])}, "more parameters than entries"),
        ({"data": [0, 5, 3, 0]}, "must be a Spectrum"),
        ({"data": EXPANSION.fold(), "misid": True}, "folded spectrum says nothing"),
        ({"model": "bottleneck"}, "two-epoch, growth"),
        ({"fixed": {"nu": 0}}, "size above 0"),
        ({"fixed": {"tau": -1}}, "duration of 0 or more"),
        ({"fixed": {"nu": 1e30}}, "outside jaxsfs's range"),
        ({"fixed": {"N": 1}}, "no parameter N"),
        ({"fixed": {"nu": 1}, "bounds": {"nu": (1, 2)}}, "one or the other"),
        ({"bounds": {"nu": (-1, 2)}}, "size above 0"),
        ({"bounds": {"nu": (2, 1)}}, "must be the smaller"),
        ({"bounds": {"misid": (0, 0.1)}, "misid": False}, "misid=True"),
        ({"priors": {"nu": "uniform(-2, -1)"}}, "no weight"),
        ({"priors": {"nu": "normal(0, -1)"}}, "do not fit"),
        ({"priors": {"nu": "wide"}}, "not understood"),
        ({"priors": {"nu": dist.Poisson(2.0)}}, "continuous"),
        ({"seed": -1}, "seed"),
        ({"starts": 0}, "starts"),
        ({"model": users_model}, "size needs bounds"),
        ({"model": lambda nu: nu, "bounds": {"nu": (1, 2)}}, "must return a History"),
        ({"model": lambda nu: History.step(max(nu, 1), 0.1), "bounds": {"nu": (1, 2)}}, "jax.numpy"),
        ({"model": lambda nu: History.step(nu, 0.1), "bounds": {"nu": (-2, -1)}}, "size above 0"),
    ],
)
def test_bad_requests_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        fit(**{"data": EXPANSION, "model": "two-epoch"} | arguments)
