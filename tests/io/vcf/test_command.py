"""The command itself."""

import subprocess
import sys

import pytest
from vcfs import BLOCKS, PLAIN, PLAIN_COUNTS, counts_in, save


@pytest.mark.parametrize(
    ("options", "fault"),
    [
        ("--project 1", "counts chromosomes"),
        (f"--project {10**30}", "more than the 6 chromosomes"),
        ("--population X", "needs --populations"),
        ("--class x", "needs --class-field"),
        ("--fold --ancestral a.fa", "no use for --ancestral"),
        ("--bootstraps 1", "from 2 to"),
        ("--bootstraps 5", "one block"),
        ("--block-size 5 --bootstraps 0", "asks for none"),
        ("-o .", "this is a folder"),
    ],
)
def test_options_that_make_no_sense_are_refused(command, options, fault):
    assert fault in command.refusal(BLOCKS, options)


def test_without_cyvcf2_the_way_out_is_given(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "cyvcf2", None)
    assert "pip install cyvcf2" in command.refusal(PLAIN)


def test_only_what_is_needed_is_imported(command):
    program = f"""
import sys
from jaxsfs.inference.cli._app import app
assert not {{"numpy", "cyvcf2"}} & set(sys.modules)
app(["vcf", "{save("in.vcf", PLAIN)}", "-o", "out.fs"], standalone_mode=False)
assert "jax" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True)
    assert counts_in("out.fs") == PLAIN_COUNTS
