"""Options that stop a batch before it starts."""

import pytest
from batches import TWO_EPOCHS, run
from reference import DATA

pytestmark = pytest.mark.filterwarnings("ignore::jaxsfs.inference.InferenceWarning")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--model", "two-epochs"], "no model called"),
        (["--fix", "nu=0"], "size above 0"),
        (["--fix", "R=1"], "no parameter R"),
        (["--starts", 0], "starts must be"),
        (["--fold"], "folded"),
        (["--mask", "x"], "--mask"),
        (["--draws", 10], "--posterior"),
        (["--length", 1e6, "--generation-time", 5], "--mutation-rate"),
        (["--selected", DATA / "unfolded.fs"], "--theta-ratio"),
        (["--selected", DATA / "absent.fs"], "no such file"),
        (["--bootstraps", DATA], "a folder of replicates for each input"),
        (["--manifest", DATA / "columns.csv"], "in one way"),
        (["--device", "gpu"], 'pip install ".[cuda]"'),
        (["--device", "cpu:99"], "no cpu:99"),
        (["--device", "abacus"], "not understood"),
        (["--workers", 0], "workers must be"),
        (["--workers", 1, "--scheduler", "tcp://127.0.0.1:1"], "one or the other"),
        (["--chunk-size", 0], "chunk size"),
    ],
)
def test_bad_options_stop_the_batch_before_anything_is_written(words, message, tmp_path):
    outcome = run(DATA / "no-variants.fs", DATA / "unfolded.fs", *TWO_EPOCHS, *words, "-o", tmp_path / "out")
    assert (outcome.exit_code, outcome.stdout) == (2, "")
    (line,) = outcome.stderr.splitlines()
    assert message in line
    assert not (tmp_path / "out").exists()
