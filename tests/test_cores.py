"""Work is shared among the cores that the process is allowed, and comes back in order."""

import threading

import jax
import jax.numpy as jnp
import pytest

from jaxsfs import _cores
from jaxsfs._cores import on_one_core, side_by_side, usable_cores


@pytest.mark.parametrize("name", ["JAXSFS_CORES", "SLURM_CPUS_PER_TASK", "NSLOTS"])
def test_an_allotment_limits_the_cores_and_nonsense_does_not(name, monkeypatch):
    unlimited = usable_cores()
    for text, cores in (("1", 1), ("0", 1), ("4096", unlimited), ("4(x2)", unlimited)):
        monkeypatch.setenv(name, text)
        assert usable_cores() == cores


def test_a_containers_quota_limits_the_cores(tmp_path, monkeypatch):
    monkeypatch.setattr(_cores, "_CONTAINER_QUOTA", tmp_path / "cpu.max")
    (tmp_path / "cpu.max").write_text("50000 100000\n")
    assert usable_cores() == 1


@pytest.fixture
def two_cores(monkeypatch):
    idle = threading.Semaphore(2)
    monkeypatch.setattr(_cores, "usable_cores", lambda: 2)
    monkeypatch.setattr(_cores, "_idle_cores", lambda: idle)


def test_two_pieces_run_at_once_with_the_callers_precision(two_cores):
    both = threading.Barrier(2, timeout=20)

    def piece(number):
        both.wait()
        return number, jnp.zeros(1).dtype.itemsize

    for is_64_bit, size in ((True, 8), (False, 4)):
        with jax.enable_x64(is_64_bit):
            assert side_by_side(piece, range(4)) == [(number, size) for number in range(4)]


def test_large_pieces_and_those_of_a_worker_stay_in_the_callers_thread(two_cores):
    here = [threading.get_ident()] * 3
    assert side_by_side(lambda _: threading.get_ident(), range(3), bytes_each=2**30) == here
    with on_one_core():
        assert side_by_side(lambda _: threading.get_ident(), range(3)) == here


def test_an_error_in_a_piece_is_raised(two_cores):
    with pytest.raises(ZeroDivisionError):
        side_by_side(lambda number: 1 / number, [2, 0, 1])
