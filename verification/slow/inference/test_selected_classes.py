"""Selection that the data hardly determine, and the real data's."""

import pytest
from commands import run
from fits import REPORTS, column, record_of, through_every_state_of_a_cache, yoruba


def test_the_masses_of_a_nearly_neutral_class_cover_every_fit_that_is_as_good():
    words = ["--selected", REPORTS / "weak-selected.fs", "--theta-ratio", 2.4, "--dfe", "gamma"]
    record = record_of("fit", REPORTS / "weak-neutral.fs", "--model", "constant", *words)
    rows = record["selected"]["weak-selected"]["summaries"]
    truths = {"(-inf,-100]": (0, 0.032), "(-100,-10]": (0, 0.017), "(-10,-1]": (0, 0.041), "(-1,0]": (0.956, 1)}
    assert not any(record["parameters"][f"weak-selected.{name}"]["determined"] for name in ("shape", "scale"))
    for name, truth in truths.items():
        assert rows[f"mass{name}"]["interval"] == pytest.approx(truth, abs=0.0015)


def test_without_beneficial_mutations_their_share_reaches_as_far_as_weak_ones_allow():
    record = record_of("fit", REPORTS / "no-beneficial.txt", "--model", "constant", "--dfe", "gamma+beneficial")
    parameters, rows = record["parameters"], record["selected"]["selected"]["summaries"]
    assert not parameters["selected.scale_beneficial"]["determined"]
    for row in (parameters["selected.p_beneficial"], rows["mass(0,1]"]):
        assert row["interval"] == pytest.approx([0, 0.06], abs=0.006)
    assert rows["mass(-1,0]"]["interval"][0] == pytest.approx(0.086, abs=0.006)


def test_fit_and_sample_give_the_yoruba_one_verdict(real_data):
    words = [*yoruba(real_data, selected=True), "--model", "two-epoch"]
    fitted, posterior = record_of("fit", *words), record_of("sample", *words, "--chains", 2, "--draws", 600)
    assert column(posterior["goodness"], "p_value") == pytest.approx(column(fitted["goodness"], "p_value"), rel=0.01)
    # Pearson's test gives 0.0006. Beside the smooth test, it may spend only a quarter of the false alarms.
    assert fitted["goodness"]["neutral"]["p_value"] == pytest.approx(1 - (1 - 0.0006) ** 4, rel=0.2)
    for name, row in fitted["parameters"].items():
        assert posterior["parameters"][name]["estimate"] == pytest.approx(row["estimate"], abs=row["se"] / 2)
        assert posterior["parameters"][name]["sd"] == pytest.approx(row["se"], rel=0.25)


def test_a_lognormal_gives_the_known_fit_no_mean_and_masses_that_are_called_conditional(real_data):
    words = ["fit", *yoruba(real_data, selected=True), "--model", "two-epoch", "--dfe", "lognormal", "--two-step"]
    record = record_of(*words)
    own, found = record["selected"]["nonsynonymous"], column(record["parameters"])
    values = [found[f"nonsynonymous.{name}"] for name in ("mean_log", "sd_log", "misid")]
    assert values == pytest.approx([2.3320, 6.4955, 0.02049], rel=0.003)
    assert own["log_likelihood"] == pytest.approx(-91.205, abs=0.01)
    assert not own["summaries"]["mean"]["determined"]
    printed = run(*words).stdout
    assert "conditional on the family (lognormal) and the theta ratio" in printed
    assert "e+" not in printed


MENDE = "msl/synonymous.fs --model step-growth --misid --two-step --selected msl/missense.fs --theta-ratio 2.375604"
YORUBA = "yri/synonymous.fs --model two-epoch --misid --two-step --selected yri/nonsynonymous.fs --theta-ratio 2.31"


@pytest.mark.parametrize(
    ("words", "truth", "best"),
    [
        (
            f"{MENDE} --selected msl/lof.fs --theta-ratio 0.177493",
            [2.21542, 0.55448, 5.2981, 0.040867, 0.019759, 6559.8, 0.15892, 2242.5, 0.01372, 0.35141, 8887, 0.00201],
            -689.7400 - 694.157 - 231.872,
        ),
        (YORUBA, [2.26497, 0.60146, 0.024932, 6134.6, 0.13985, 2520.7, 0.01982], -86.0259 - 87.604),
    ],
    ids=["msl", "yri"],
)
def test_the_known_fits_come_whatever_the_state_of_the_cache(real_data, words, truth, best, tmp_path):
    words = [real_data / word if word.endswith(".fs") else word for word in words.split()]
    states, printed = zip(*through_every_state_of_a_cache(tmp_path, "fit", *words), strict=True)
    record, _ = printed[0]
    assert [state for state, own in zip(states, printed, strict=True) if own != printed[0]] == []
    assert [row["estimate"] for row in record["parameters"].values() if not row["fixed"]] == pytest.approx(
        truth, rel=0.005
    )
    assert record["log_likelihood"] == pytest.approx(best, abs=0.02)
