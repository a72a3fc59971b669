import os

import pytest
from batches import draw

from jaxsfs.inference import batch
from jaxsfs.inference.batching import _runners


@pytest.fixture(scope="session")
def spectra():
    return [draw(1.5 + k / 8, 0.3, 8000.0, seed=k) for k in range(24)]


@pytest.fixture(scope="session")
def undisturbed(spectra):
    return list(batch(spectra, "two-epoch", misid=True))


@pytest.fixture
def inputs(spectra, tmp_path):
    for k, spectrum in enumerate(spectra):
        spectrum.write(tmp_path / "inputs" / f"{k}.fs")
    return tmp_path / "inputs"


@pytest.fixture
def fitted(monkeypatch):
    """The spectra that are handed over to be fitted in this process."""
    seen, run_chunk = [], _runners.run_chunk

    def watch(chunk):
        seen.extend(own["data"] for own in chunk.inputs)
        return run_chunk(chunk)

    monkeypatch.setattr(_runners, "run_chunk", watch)
    return seen


@pytest.fixture(scope="session")
def cache():
    """Settings under which other processes use the programs that this run has compiled."""
    return {"JAX_COMPILATION_CACHE_DIR": os.environ["JAX_COMPILATION_CACHE_DIR"]}
