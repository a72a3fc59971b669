"""With an accelerator at hand, "auto" keeps small work on the CPU. Here the CPU stands in for both."""

import jax
import numpy as np
import pytest

from jaxsfs import Spectrum
from jaxsfs.inference import batch, compare, expected_spectra, fit
from jaxsfs.inference.runtime import _accelerators as accelerators
from jaxsfs.inference.runtime import _devices as devices

DATA = Spectrum([0, 600, 300, 200, 0])
VERBS = {
    "fit": lambda **options: fit(DATA, "constant", **options),
    "compare": lambda **options: compare(DATA, ["constant", "two-epoch"], fixed={"tau": 0.1}, simulations=0, **options),
    "batch": lambda **options: batch([DATA] * 3, "constant", **options),
    "grid": lambda **options: expected_spectra("constant", 4, {"theta": np.ones(3)}, **options),
}


@pytest.fixture
def asked(monkeypatch):
    """Every `device` argument that is looked up."""
    names, find = [], devices.find
    monkeypatch.setattr(devices, "can_choose", lambda: True)
    monkeypatch.setattr(devices, "find", lambda device: names.append(device) or find(device))
    return names


@pytest.mark.filterwarnings("ignore::jaxsfs.inference.InferenceWarning")
@pytest.mark.parametrize("verb", VERBS)
def test_only_small_work_that_leaves_the_choice_open_is_sent_to_the_cpu(verb, asked, monkeypatch):
    VERBS[verb]()
    assert "cpu" in asked
    assert asked[-1] != "auto"

    asked.clear()
    VERBS[verb](device="cpu:0")
    assert set(asked) == {"cpu:0"}

    asked.clear()
    monkeypatch.setattr(accelerators, "_MOST_SMALL_WORK", 0.0)
    VERBS[verb]()
    assert "auto" in asked
    assert asked[-1] != "cpu"


def test_one_population_is_small_and_three_frogs_are_not():
    assert accelerators.is_small(accelerators.seconds_of_a_fit(513, is_joint=False, has_selection=True))
    assert not accelerators.is_small(accelerators.seconds_of_a_fit(15 * 31 * 19, is_joint=True, has_selection=False))


def test_the_output_says_why_only_where_there_was_a_choice(asked):
    assert "too small" in accelerators.ran_on("cpu:0", "auto")
    assert "large enough" in accelerators.ran_on("cpu:0; gpu:0 (H100)", "auto")
    assert accelerators.ran_on("cpu:0", "cpu") == "Ran on cpu:0."


def test_a_default_device_of_the_users_is_kept(monkeypatch):
    monkeypatch.setattr(devices, "is_cpu", lambda chosen: False)
    assert accelerators.suited_to(0, "auto") == "cpu"
    with jax.default_device(jax.devices()[0]):
        assert accelerators.suited_to(0, "auto") == "auto"
