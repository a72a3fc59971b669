"""Choosing and naming the populations of a file."""

import json

import numpy as np
import pytest
from commands import run
from reference import DATA

from jaxsfs import Spectrum

pytestmark = pytest.mark.filterwarnings("error")

COUNTS = np.arange(24).reshape(2, 3, 4)
PONDS = DATA / "faults" / "ponds_jointMAFpop2_1.obs"


@pytest.fixture
def three(tmp_path):
    Spectrum(COUNTS, labels=["YRI", "CEU", "CHB"]).write(tmp_path / "three.fs")
    return tmp_path / "three.fs"


@pytest.mark.parametrize(
    ("hints", "labels", "axes"),
    [
        ({"names": ["a", "b", "c"]}, "abc", "abc"),
        ({"names": "a, b ,c"}, "abc", "abc"),
        ({"names": "a,b,c", "population": "c,A"}, "ca", "ca"),
        ({"names": "a,b,c", "population": ["CHB", 1]}, "cb", "cb"),
        ({"names": "a,b,c", "population": [2, 1, 0]}, "cba", "cba"),
        ({"names": "x,y", "population": "CHB,YRI"}, "xy", "ca"),
        ({"names": "x", "population": 1}, "x", "b"),
        ({"names": "1,2,3", "population": "1,2"}, "12", "ab"),
    ],
)
def test_names_are_for_all_the_files_populations_or_for_those_chosen(three, hints, labels, axes):
    spectrum = Spectrum.read(three, **hints)
    assert spectrum.labels == tuple(labels)
    np.testing.assert_array_equal(spectrum.counts, np.einsum(f"abc->{axes}", COUNTS))


@pytest.mark.parametrize(
    ("hints", "message"),
    [
        ({"names": "a,b"}, r"0 \(YRI\), 1 \(CEU\), 2 \(CHB\). Give a name for each"),
        ({"names": "a", "population": "0,1"}, "one for each of the 2 chosen"),
        ({"names": "CEU,YRI,CHB"}, "To change their order, use --population"),
        ({"names": "a,b,c", "population": "d"}, "no population 'd'.*names given are a, b, c"),
        ({"names": "a,b,c", "population": "a,YRI"}, "chosen twice"),
        *[({"names": names}, "a different name for each") for names in ("a,a,b", "a,,b", [], [0, 1, 2], 'a,b,"')],
    ],
)
def test_names_that_do_not_suit_the_file_are_refused(three, hints, message):
    with pytest.raises(ValueError, match=message):
        Spectrum.read(three, **hints)


@pytest.mark.parametrize("names", [[], ["--names", "east,west"]])
def test_the_flag_and_its_keyword_choose_a_fastsimcoal_deme_by_its_own_number(names):
    # In the file, deme 1 has 6 chromosomes and deme 2 has 4.
    (shown,) = json.loads(run("show", PONDS, "--json", "--population", "1", *names).stdout)["spectra"]
    assert (shown["sample_sizes"], shown["label"]) == ([6], "east" if names else "1")
    assert Spectrum.read(PONDS, population=1).n == 6


def test_an_int_is_an_axis_and_text_is_a_name_even_where_names_are_numbers():
    ponds = Spectrum.read(PONDS)
    assert [ponds.marginal(choice).n for choice in (0, np.int64(1), "1", "2")] == [6, 4, 6, 4]
    assert ponds.reorder(1, 0).labels == ("2", "1")
    assert Spectrum(COUNTS, labels=["2", "0", "1"]).marginal(0, 1, 2).labels == ("2", "0", "1")
    with pytest.raises(ValueError, match=r"no population '0'. Choose from 1, 2"):
        ponds.marginal("0")
    with pytest.raises(ValueError, match=r"no population 2.*given as text"):
        ponds.marginal(2)
