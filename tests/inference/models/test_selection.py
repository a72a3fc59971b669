"""Selection that changes with time."""

import jax.numpy as jnp
import pytest

from jaxsfs import History
from jaxsfs.inference.likelihood._spectra import _divide


@pytest.mark.parametrize(
    ("ago", "durations", "ends", "time"),
    [(0.1, [0.2, 0.1], [4, 8], 0.2), (0.5, [0.2, 0.3], [1, 8], 0.0), (0.0, [0.3, 0], [8, 8], 0.3)],
)
def test_a_change_of_s_divides_the_history_and_keeps_its_sizes(ago, durations, ends, time):
    divided, found = _divide(History.growth(jnp.log(8) / 0.3, 0.3), ago)
    assert [float(epoch.duration) for epoch in divided.epochs] == pytest.approx(durations)
    assert [float(epoch.end_size) for epoch in divided.epochs] == pytest.approx(ends)
    assert float(found) == pytest.approx(time)
