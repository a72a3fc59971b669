import numpy as np
import pytest

from jaxsfs import Epoch, History, expected_sfs


def test_sizes_default_to_the_one_before():
    short = History([Epoch(0.1, end_size=2.0), Epoch(0.2), Epoch(0.1, 0.5), Epoch(0.05, end_size=4.0)])
    full = History([Epoch(0.1, 1.0, 2.0), Epoch(0.2, 2.0, 2.0), Epoch(0.1, 0.5, 0.5), Epoch(0.05, 0.5, 4.0)])
    np.testing.assert_allclose(expected_sfs(short, 12), expected_sfs(full, 12), rtol=1e-11)
    assert short.duration == pytest.approx(0.45)


def test_growth_cut_into_many_epochs_is_the_same_history():
    pieces = History([Epoch(0.01, end_size=np.exp(0.1 * k)) for k in range(1, 31)])
    np.testing.assert_allclose(expected_sfs(pieces, 12), expected_sfs(History.growth(10, 0.3), 12), rtol=1e-11)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Epoch(-0.1), "duration of 0 or more"),
        (lambda: Epoch(np.inf), "duration"),
        (lambda: Epoch(None), "duration"),
        (lambda: Epoch(0.1, 0.0), "start_size must be a finite size above 0"),
        (lambda: Epoch(0.1, end_size=-2), "end_size"),
        (lambda: Epoch(0.1, "2"), "start_size"),
        (lambda: History.step(0, 0.1), "nu"),
        (lambda: History.growth(1.0, -0.1), "tau"),
        (lambda: History.growth(1e4, 1.0), "overflows"),
        (lambda: History(Epoch(0.1)), "list of epochs"),
        (lambda: History([(0.1, 2.0)]), "item 0"),
    ],
)
def test_impossible_histories_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()
