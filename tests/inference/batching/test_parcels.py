"""What travels to a worker."""

from jaxsfs import History
from jaxsfs.inference.batching._parcels import _Unpacker, pack


def test_a_worker_sees_one_function_in_every_chunk_so_compiles_it_once(tmp_path):
    def model(tau):
        return History.step(2.0, tau)

    arrived = []
    for number in range(2):
        (tmp_path / "parcel").write_bytes(pack((number, model)))
        with (tmp_path / "parcel").open("rb") as file:
            arrived.append(_Unpacker(file).load()[1])
    assert arrived[0] is arrived[1]
    assert arrived[0](0.5) == model(0.5)
