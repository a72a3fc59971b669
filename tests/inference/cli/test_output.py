"""The folder that a command writes."""

import shutil
import subprocess
import sys

import pytest
from reference import DATA
from typer.testing import CliRunner

from jaxsfs.inference import load
from jaxsfs.inference.cli._app import app
from jaxsfs.inference.likelihood._replicates import blocks_of

GOOD = DATA / "unfolded.fs"
pytestmark = pytest.mark.filterwarnings("ignore::jaxsfs.inference.InferenceWarning")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_results_may_go_beside_their_inputs_again_and_again(tmp_path):
    data = shutil.copy(GOOD, tmp_path / "result.fs")
    for _ in range(2):
        assert CliRunner().invoke(app, ["fit", str(data), "--model", "constant", "-o", str(tmp_path)]).exit_code == 0
    assert data.read_bytes() == GOOD.read_bytes()
    assert list(load(tmp_path).provenance.inputs) == [str(data)]


@pytest.mark.parametrize("folder", [".", "new/.."])
def test_an_input_with_the_name_of_an_output_is_refused_before_the_fit(folder, tmp_path):
    data = shutil.copy(GOOD, tmp_path / "result.json")
    outcome = CliRunner().invoke(app, ["fit", str(data), "--model", "constant", "-o", str(tmp_path / folder)])
    assert (outcome.exit_code, outcome.stdout) == (2, "")
    assert "would overwrite the input" in outcome.stderr
    assert contents(tmp_path) == {"result.json": GOOD.read_bytes()}


def test_a_fit_that_is_not_saved_loads_no_library_for_saving():
    program = (
        "import sys; from jaxsfs.inference.cli._app import app; app(standalone_mode=False); "
        "print({'matplotlib', 'jinja2', 'h5py'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", program, "fit", GOOD, "--model", "constant"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "Log-likelihood" in printed
    assert printed.endswith("set()\n")


def test_the_module_is_the_command_and_its_replicates_name_their_blocks(tmp_path):
    lines = ["##fileformat=VCFv4.2", "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT a b"]
    lines += [f"1 {place} . A T . PASS AA=A GT 0/1 0/0" for place in (5, 1005, 2005)]
    (tmp_path / "a.vcf").write_text("\n".join(lines).replace(" ", "\t") + "\n")
    words = "-m jaxsfs vcf a.vcf --bootstraps 10 --block-size 1000 -o a.fs"
    subprocess.run([sys.executable, *words.split()], cwd=tmp_path, check=True, capture_output=True)
    assert blocks_of(tmp_path / "bootstrap-a") == "3 blocks of 1,000 bases"
