"""Work that has become needless asks for nothing more."""

from jaxsfs.inference.runtime._work import ask, run, unless


class Square(int):
    shape = None

    @staticmethod
    def run_all(jobs, in_batch):
        return [job**2 for job in jobs]


def test_unless_stops_at_the_first_pause_after_the_need_has_gone():
    def squares(found):
        for number in range(5):
            found.append((yield from ask(Square(number))))
        return sum(found)

    found = []
    assert run(unless(lambda: 4 in found, squares(found))) is None
    assert found == [0, 1, 4]
    assert run(unless(lambda: False, squares([]))) == 30
