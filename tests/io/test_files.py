import bz2
import gzip
import lzma
import tracemalloc

import pytest

from jaxsfs.io._files import read_lines, refuse_overwriting

VCF = b"##fileformat=VCFv4.2\n#CHROM\tPOS\tID\n"
MIB = 2**20


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (VCF, "jaxsfs vcf"),
        (VCF.decode().encode("utf-16"), "jaxsfs vcf"),
        (gzip.compress(b"BCF\2\2\0\0"), "jaxsfs vcf"),
        (gzip.compress(b"11\n1 2 3")[:-9], "cut short or damaged"),
        (b"PK\3\4\0\0", "Save a workbook as CSV"),
    ],
    ids=["vcf", "utf-16", "bcf", "gzip", "xlsx"],
)
def test_other_kinds_of_file_are_refused_with_the_way_out(read_text, content, message):
    with pytest.raises(ValueError, match=message):
        read_text(content)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
def test_compression_is_told_by_the_content_and_not_by_the_name(tmp_path, pack):
    path = tmp_path / "data.fs.gz"
    path.write_bytes(pack(b"4 unfolded\n0 5 2 0"))
    assert read_lines(path) == ["4 unfolded", "0 5 2 0"]


def bomb(piece, mebibytes):
    return gzip.compress(piece * (MIB // len(piece))) * mebibytes


@pytest.mark.parametrize(
    ("content", "message", "mebibytes"),
    [
        ("1000000000000 unfolded\n0 1 0\n", "at most 2,000,000", 2),
        ("100000 100000 100000 folded\n0 1 0 0\n", "at most 2,000,000", 2),
        ("#SHAPE=<1000000/1000000>\n0 1 0\n", "at most 2,000,000", 2),
        ("1 observations\n1 1000000000000\n0 1 0\n", "at most 2,000,000", 2),
        ("1 0 1000000000000\n0 1 0 5\n", "at most 2,000,000", 2),
        ("1\n1000000000000\n0 1 0\n0 1 0\n", "at most 2,000,000", 2),
        ("nseq: 1e12\nwhether_folded: true\nSFS: 5 2\n", "at most 2,000,000", 2),
        ("0,900\n1,5\n1000000000000,1\n", "at most 2,000,000", 2),
        (gzip.compress(VCF) + bomb(b"0", 2000), "jaxsfs vcf", 2),
        (bomb(b"0", 2000), "over 64 MiB", 100),
        (bomb(b"\n", 4), "over 2,500,000 lines", 20),
        (bomb(b",", 9), "over 8,000,000 values", 40),
    ],
    ids=lambda value: "gzip" if isinstance(value, bytes) else repr(value)[:24],
)
def test_input_past_the_limits_is_refused_in_little_memory(read_text, content, message, mebibytes):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            read_text(content)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < mebibytes * MIB


def test_an_output_may_not_be_an_input_under_any_name(tmp_path):
    source = tmp_path / "data.fs"
    source.touch()
    (tmp_path / "soft").symlink_to(source)
    (tmp_path / "hard").hardlink_to(source)
    (tmp_path / "other").touch()
    refuse_overwriting([tmp_path / "other", tmp_path / "new"], [source, tmp_path / "absent"])
    for name in ("data.fs", "soft", "hard", "new/../data.fs"):
        with pytest.raises(ValueError, match=r"overwrite the input .*data\.fs"):
            refuse_overwriting([tmp_path / name], [source])
