from dataclasses import asdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import DATA

from jaxsfs import Spectrum

TEXT = (DATA / "unfolded.fs").read_text()


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fs") / "pop.fs"


@pytest.mark.parametrize(
    ("raw", "message"),
    [
        (b"", "empty"),
        (b"# only a comment\n", "empty"),
        (b"11 unfolded\n", "cut short"),
        (TEXT[:55].encode(), "line 3: the header says 11 entries .* cut short"),
        (TEXT[:-8].encode(), "line 4: .* mask values"),
        ((DATA / "header-counts-chromosomes.fs").read_bytes(), "For 10 chromosomes the header is 11"),
        ((DATA / "negative-count.fs").read_bytes(), "Entry 4 is -70"),
        (b"3 3\n1 2 3 4 5 6 7 8\n", "says 9 entries"),
        (b"4\n0 1x 2 0\n", "entry 1 is '1x'"),
        (b"4\n0 nan 2 0\n", "Entry 1 is nan"),
        (b"4\n0 3 2 0\n0 5 1 0\n", "mask entry 1 is 5"),
        (b"7\n0 9 5 2 0 0 0\n", "whether it is folded"),
        (b"5 folded\n0 9 5 2 0\n", "folded spectrum is empty above"),
        (b"1000000000000\n0 1 0\n", "header says 1000000000000"),
        ((TEXT + TEXT).encode(), "one spectrum"),
    ],
)
def test_faults_are_named_with_the_file(path, raw, message):
    path.write_bytes(raw)
    with pytest.raises(ValueError, match=f"pop.fs.*{message}"):
        Spectrum.read(path)


def test_missing_files_and_folders_are_refused(tmp_path):
    with pytest.raises(ValueError, match="no such file"):
        Spectrum.read(tmp_path / "absent.fs")
    with pytest.raises(ValueError, match="folder"):
        Spectrum.read(tmp_path)


@pytest.mark.filterwarnings("ignore:.*no sites above")
@given(
    st.lists(st.tuples(st.floats(0, 1e30), st.booleans()), min_size=3, max_size=30),
    st.booleans(),
    st.none() | st.text(max_size=8).filter(str.isprintable) | st.text('"#;, 1.', max_size=8),
    st.none() | st.floats(1, 1e30),
)
def test_written_spectra_read_back_equal(path, entries, fold, label, length):
    spectrum = Spectrum(*zip(*entries, strict=True), label=label, length=length, divergence=length and length / 7)
    spectrum = spectrum.fold() if fold else spectrum
    spectrum.write(path)
    np.testing.assert_equal(asdict(Spectrum.read(path)), asdict(spectrum))


def test_a_failed_write_leaves_the_old_file_and_no_litter(tmp_path, monkeypatch):
    def disk_full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "pop.fs").write_text(TEXT)
    monkeypatch.setattr("os.fsync", disk_full)
    with pytest.raises(ValueError, match="No space left"):
        Spectrum([0, 1, 0]).write(tmp_path / "pop.fs")
    assert [file.read_text() for file in tmp_path.iterdir()] == [TEXT]
