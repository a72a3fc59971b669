import numpy as np
import pytest
from reference import error, sample_of

from jaxsfs import History
from jaxsfs.theory import difference_scheme


@pytest.mark.parametrize(
    ("name", "history", "S"),
    [
        ("expansion", History.step(3.0, 0.2), 2),
        ("expansion", History.step(3.0, 0.2), -2),
        ("explosive", History.growth(40, 0.3), -2),
    ],
)
def test_the_papers_scheme_converges_at_first_order(name, history, S):
    truth = sample_of(f"{name} S={S}", 20)
    errors = np.array(
        [error(difference_scheme(history, S=S, step=step).sample(20), truth) for step in (1e-3, 5e-4, 2.5e-4)]
    )
    np.testing.assert_allclose(np.log2(errors[:-1] / errors[1:]), 1, atol=0.15)


def test_the_grid_doubles_from_1e_8_to_1e_3_and_holds_the_neutral_equilibrium():
    x, g = difference_scheme(History([]), theta=2.0)
    spacings = np.diff(x)
    assert (spacings[0], spacings[-1]) == pytest.approx((1e-8, 1e-3), rel=0.3)
    assert set(np.round(spacings[1:] / spacings[:-1], 6)) == {1, 2}
    np.testing.assert_allclose(g, 2 * (1 - x), atol=1e-9)
