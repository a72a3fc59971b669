"""Every named model of two populations has the same means in its common form as by itself."""

import numpy as np
import pytest

from jaxsfs import Spectrum
from jaxsfs.inference.likelihood._common_form import sharing_programs
from jaxsfs.inference.likelihood._request import make_request
from jaxsfs.inference.runtime._work import run
from jaxsfs.inference.search._descent import linearised_at

MODELS = [
    "isolation+growth+pulse",
    "migration+shift+resize+ancestor+linked",
    "migration+growth+barriers",
    "ancient-migration+symmetric+resize+growth+pulse",
    "secondary-contact+growth",
    "secondary-contact+ended+resize+pulse+ancestor+barriers+linked",
]


@pytest.mark.parametrize("name", MODELS)
def test_the_means_and_their_jacobian_agree(name):
    own = make_request(Spectrum(np.ones((7, 9))), name, misid=True, inbreeding=True).problem
    point = np.random.default_rng(0).uniform(*own.space.typical)
    alone = run(linearised_at(own, point))
    shared = run(linearised_at(sharing_programs(own).at_level(0), point))
    np.testing.assert_allclose(shared.means, alone.means, rtol=1e-3, atol=1e-5)
    np.testing.assert_allclose(shared.jacobian, alone.jacobian, rtol=1e-3, atol=1e-4)
