"""Selected classes that share a parameter. The counts are the means of known values, so those are the estimates."""

import pytest
from commands import run

from jaxsfs import History, Spectrum, dfe, expected_sfs
from jaxsfs.inference import Selected, batch, compare, fit, load

NEUTRAL = Spectrum(expected_sfs(History(), 10, theta=5000.0))


def classes(shapes=(0.3, 0.3), **options):
    scales = {"weak": 20.0, "strong": 400.0}
    for (name, scale), shape in zip(scales.items(), shapes, strict=True):
        means = expected_sfs(History(), 10, theta=20_000.0, S=dfe.Gamma(shape, scale))
        yield Selected(name, Spectrum(means), theta_ratio=4.0, **options)


@pytest.mark.parametrize("two_step", [False, True])
def test_a_shared_parameter_has_one_row_and_the_information_of_both_classes(two_step):
    separate = fit(NEUTRAL, "constant", selected=classes(), two_step=two_step).parameters
    shared = fit(NEUTRAL, "constant", selected=classes(), two_step=two_step, share="shape").parameters
    estimates = {name: row.estimate for name, row in shared.items()}
    assert estimates == pytest.approx({"theta": 5000, "shape": 0.3, "weak.scale": 20, "strong.scale": 400}, rel=2e-3)
    assert shared["shape"].se < min(separate["weak.shape"].se, separate["strong.shape"].se)


def test_it_is_fixed_by_its_own_name_in_a_batch():
    rows = batch([NEUTRAL], "constant", selected=classes(), share=["shape"], fixed={"shape": 0.3})
    assert rows["strong.scale"] == pytest.approx([400], rel=2e-3)


@pytest.mark.parametrize(("shapes", "is_rejected"), [((0.3, 0.3), False), ((0.15, 0.6), True)])
def test_compare_tests_shared_against_separate(shapes, is_rejected):
    comparison = compare(NEUTRAL, ["constant"], selected=classes(shapes), share=["shape"], unlinked=True)
    (test,) = comparison.tests
    assert (test.null, test.alternative) == ("constant sharing shape", "constant")
    assert (test.p_value < 0.05) == is_rejected


def test_the_command_stores_and_explains_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    NEUTRAL.write("neutral.fs")
    words = ["fit", "neutral.fs", "--model", "constant", "--share", "shape", "-o", "out"]
    for choice in classes():
        choice.data.write(f"{choice.name}.fs")
        words += ["--selected", f"{choice.name}.fs", "--theta-ratio", "4"]
    assert run(*words).exit_code == 0
    assert load("out").parameters["shape"].estimate == pytest.approx(0.3, rel=2e-3)
    assert "The selected classes had one value of shape." in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize(
    ("selected", "share", "message"),
    [
        (lambda: list(classes())[:1], "shape", "two or more selected classes"),
        (classes, "sd_log", "no parameter sd_log to share. It has: shape, scale"),
        (classes, "h", "needs --dominance free"),
        (lambda: classes(dominance=0.2), "h", "has a fixed dominance"),
        (classes, 3, "takes the names of parameters"),
    ],
)
def test_what_cannot_be_shared_is_refused(selected, share, message):
    with pytest.raises(ValueError, match=message):
        fit(NEUTRAL, "constant", selected=selected(), share=share)
