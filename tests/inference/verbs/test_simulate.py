import jax
import numpy as np
import pytest
from scipy import integrate, stats
from typer.testing import CliRunner

from jaxsfs import Epoch, History, Spectrum
from jaxsfs.inference import simulate
from jaxsfs.inference.cli._app import app

CONSTANT = ["--model", "constant", "--n", 6, "theta=600"]


def run(*words):
    return CliRunner().invoke(app, ["simulate", *map(str, words)], catch_exceptions=False)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    ("words", "counts"),
    [
        ([], [0, 600, 300, 200, 150, 120, 0]),
        (["misid=0.1"], [0, 552, 285, 200, 165, 168, 0]),
        (["--fold"], [0, 720, 450, 200, 0, 0, 0]),
    ],
)
def test_the_expected_file_holds_theta_over_i(words, counts, tmp_path):
    assert run(*CONSTANT, *words, "--expected", "-o", tmp_path / "a.fs").exit_code == 0
    written = Spectrum.read(tmp_path / "a.fs")
    np.testing.assert_allclose(written.counts, counts, rtol=1e-10)
    assert written.folded == ("--fold" in words)


def test_a_users_model_gives_the_pairwise_differences_of_theory_in_32_bit_mode_too():
    def step(size, ago):
        return History([Epoch(ago, size)])

    with jax.enable_x64(False):
        made = simulate(step, 6, {"size": 3.0, "ago": 0.25, "theta": 100.0}, expected=True)
    assert made.pi() == pytest.approx(100 * (3 - 2 * np.exp(-0.25 / 3)), rel=1e-9)


def test_selection_gives_wrights_spectrum():
    def sampled(x, i):
        return np.expm1(10 * (1 - x)) / np.expm1(10) / (x * (1 - x)) * stats.binom.pmf(i, 6, x)

    made = simulate("constant", 6, {"S": -5.0, "theta": 1.0}, dfe="single", expected=True)
    np.testing.assert_allclose(made.counts[1:-1], [integrate.quad(sampled, 0, 1, (i,))[0] for i in range(1, 6)], 1e-4)


def test_replicates_are_independent_poisson_draws():
    draws = np.array([draw.counts[1:-1] for draw in simulate("constant", 6, {"theta": 600}, replicates=2000)])
    scores = (draws - (means := 600 / np.arange(1, 6))) / np.sqrt(means)
    np.testing.assert_allclose(scores.mean(axis=0), 0, atol=4 / np.sqrt(2000))
    np.testing.assert_allclose(np.cov(scores.T), np.eye(5), atol=4 * np.sqrt(2 / 2000))


def test_the_seed_decides_the_draw(tmp_path):
    for name, seed in {"a.fs": 1, "b.fs": 1, "c.fs": 2}.items():
        run(*CONSTANT, "--seed", seed, "-o", tmp_path / name)
    a, b, c = (Spectrum.read(path).counts.tolist() for path in sorted(tmp_path.iterdir()))
    assert a == b != c
    assert a == simulate("constant", 6, {"theta": 600}, replicates=3, seed=1)[0].counts.tolist()


def test_a_file_names_the_command_that_makes_it_again(tmp_path):
    run(*CONSTANT, "misid=0.125", "--seed", 7, "-o", tmp_path / "a.fs")
    text = (tmp_path / "a.fs").read_text()
    run(*text.splitlines()[1].split("jaxsfs simulate")[1].split(), "-o", tmp_path / "b.fs")
    assert (tmp_path / "b.fs").read_text() == text


def test_a_new_run_replaces_all_earlier_replicates(tmp_path):
    assert run(*CONSTANT, "--replicates", 4, "-o", tmp_path).exit_code == 0
    assert run(*CONSTANT, "--replicates", 2, "-o", tmp_path).exit_code == 0
    assert sorted(contents(tmp_path)) == ["0.fs", "1.fs"]


@pytest.mark.parametrize(("output", "words"), [("0.fs", []), ("new/../0.fs", []), (".", ["--replicates", 2])])
def test_real_data_are_never_overwritten(output, words, tmp_path):
    Spectrum([0, 5, 3, 0]).write(tmp_path / "0.fs")
    before = contents(tmp_path)
    outcome = run(*CONSTANT, *words, "-o", tmp_path / output)
    assert outcome.exit_code == 2
    assert "0.fs is in the way" in outcome.stderr
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--model two-epoch --n 6 nu=2 theta=1", "no value for tau. The model two-epoch needs: nu, tau, theta"),
        ("--model constant --n 6 nu=2 theta=1", "no parameter nu"),
        ("--model constant --n 6 theta=1 --dfe gamma", "no value for shape, scale"),
        ("--model constant --n 6 theta=1 --dfe beta", "no distribution called 'beta'"),
        ("--model constant --n 6 theta=1 --dominance 0.1", "Neutral sites have no dominance"),
        ("--model constant --n 6 theta=1 S=1 --dfe single --dominance free", "Give a number or 'inverse'"),
        ("--model steady --n 6 theta=1", "no model called 'steady'"),
        ("--model constant --n 1 theta=1", "from 2 to 2,000,000"),
        ("--model constant --n 6 theta", "as in simulate nu=2"),
        ("--model constant --n 6 theta=-1", "theta cannot be"),
        ("--model constant --n 6 theta=nan", "theta cannot be"),
        ("--model constant --n 6 theta=1e30", "Lower theta"),
        ("--model constant --n 6 theta=1 --seed -1", "seed"),
        ("--model constant --n 6 theta=1 --replicates 0", "replicates"),
        ("--model constant --n 6 theta=1 --replicates 2 --expected", "has no replicates"),
        ("--model growth --n 6 theta=1 R=1e4 tau=1", "overflows"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(words, message, tmp_path):
    outcome = run(*words.split(), "-o", tmp_path / "out")
    (line,) = outcome.stderr.splitlines()
    assert (outcome.exit_code, contents(tmp_path)) == (2, {})
    assert message in line
