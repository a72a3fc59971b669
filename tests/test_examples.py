"""The tutorials' examples. The tests in verification/slow run the other examples."""

from reference import ROOT, run_example
from typer.testing import CliRunner

from jaxsfs.inference import load
from jaxsfs.inference.cli._app import app


def arguments_in_the_tutorial(page, verb):
    """The words after `jaxsfs` in the tutorial's first command with this verb."""
    tutorial = (ROOT / "docs" / page).read_text(encoding="utf-8")
    lines = tutorial.replace("\\\n", "").splitlines()
    commands = [line for line in lines if line.startswith(f"$ jaxsfs {verb}")]
    return commands[0].removeprefix("$ jaxsfs").split()


def test_the_tutorial_leads_from_msprimes_vcf_to_its_history(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    run_example("make_vcf.py", monkeypatch)
    follow("tutorial.md", {"N0": 10_000, "nu_individuals": 30_000, "tau_generations": 5_000}, precision=0.1)


def test_the_tutorial_on_low_depth_does_too(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    run_example("make_shallow_vcf.py", monkeypatch)
    follow("low-depth.md", {"N0": 20_000, "nu_individuals": 60_000, "tau_generations": 10_000}, precision=0.15)


def follow(page, truth, precision):
    for verb in ("vcf", "fit"):
        outcome = CliRunner().invoke(app, arguments_in_the_tutorial(page, verb), catch_exceptions=False)
        assert outcome.exit_code == 0

    rows = load("fit").real_units
    for name, true_value in truth.items():
        row = rows[name]
        assert abs(row.estimate - true_value) < 3 * row.se, name
        # A huge error would hold the truth too.
        assert row.se < precision * true_value, name


def test_every_example_is_run():
    test_files = [*ROOT.glob("tests/**/*.py"), *ROOT.glob("verification/slow/*.py")]
    tests = "".join(file.read_text(encoding="utf-8") for file in test_files)
    for example in (ROOT / "examples").glob("*.py"):
        is_run = f'run_example("{example.name}"' in tests
        assert is_run, f"No test runs {example.name}."
