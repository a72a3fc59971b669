"""A range or a prior for the mutation rate and the generation time. N0 is θ / (4·rate·length)."""

import json
import math

import pytest
from commands import run

from jaxsfs import History, Spectrum, expected_sfs
from jaxsfs.inference import DemesModel, Units, fit, load, sample

DATA = Spectrum(expected_sfs(History.step(3.0, 0.25), 12, theta=80_000.0))
OPTIONS = {"misid": False, "unlinked": True}


@pytest.fixture(scope="module")
def exact():
    return fit(DATA, "two-epoch", units=Units(1e-8, 2e8, 25.0), **OPTIONS)


def test_a_range_spans_what_each_of_its_ends_would_give(exact):
    result = fit(DATA, "two-epoch", units=Units((0.8e-8, 1.2e-8), 2e8, "20:30"), **OPTIONS)
    assert result.parameters == exact.parameters
    low, high = exact.real_units["tau_years"].interval
    row = result.real_units["tau_years"]
    assert row.estimate == pytest.approx(exact.real_units["tau_years"].estimate)
    assert row.interval == pytest.approx((low * 0.8 / 1.2, high * 1.2 / 0.8))


def test_a_prior_adds_its_variance_in_the_logarithm(exact, tmp_path):
    result = fit(DATA, "two-epoch", units=Units(f"lognormal({math.log(1e-8)}, 0.1)", 2e8, 25.0), **OPTIONS)
    alone = exact.real_units["N0"]
    width = math.hypot(math.log(alone.interval[1] / alone.estimate), 1.96 * 0.1)
    assert result.real_units["N0"].interval[1] == pytest.approx(10_000 * math.exp(width), rel=1e-3)
    result.save(tmp_path)
    assert load(tmp_path) == result
    assert "include the uncertainty of the mutation rate" in (tmp_path / "report.html").read_text()


def test_a_posterior_draws_the_rate():
    units = Units(f"lognormal({math.log(1e-8)}, 0.2)", 2e8)
    row = sample(
        Spectrum([0, 60_000, 30_000, 20_000, 0]), "constant", units=units, **OPTIONS, chains=2, draws=800
    ).real_units["N0"]
    assert math.log(row.interval[1] / row.interval[0]) == pytest.approx(2 * 1.96 * 0.2, rel=0.12)


def test_the_free_numbers_of_a_graph_move_and_those_that_it_holds_do_not(tmp_path):
    epochs = "[{start_size: 9000, end_time: 5000}, {start_size: 20000}]"
    (tmp_path / "g.yaml").write_text(f"{{time_units: generations, demes: [{{name: A, epochs: {epochs}}}]}}")
    sizes = [f"{{name: N{k}, values: [demes: {{A: {{epochs: {{{k}: start_size}}}}}}]}}" for k in (0, 1)]
    (tmp_path / "o.yaml").write_text(f"parameters: [{', '.join(sizes)}]")
    model = DemesModel(tmp_path / "g.yaml", tmp_path / "o.yaml")
    low, high = fit(DATA, model, units=Units(1e-8, 2e8), **OPTIONS).parameters["N1"].interval
    result = fit(DATA, model, units=Units("0.8e-8:1.2e-8", 2e8), **OPTIONS)
    assert result.parameters["N1"].interval == pytest.approx((low / 1.2, high / 0.8))
    assert all(row.fixed for name, row in result.real_units.items() if name.endswith("_generations"))


@pytest.mark.parametrize("rate", ["2e-8:1e-8", "normal(1e-8, 1e-8)", "gamma(1, 2)", "fast", "0:1e-8"])
def test_nonsense_is_refused(rate):
    with pytest.raises(ValueError, match="The mutation rate is"):
        Units(rate, 1e6)


def test_the_command_takes_both(tmp_path):
    DATA.write(tmp_path / "a.fs")
    words = ["--mutation-rate", "normal(1e-8, 1e-9)", "--length", 2e8, "--generation-time", "20:30", "--json"]
    record = json.loads(run("fit", tmp_path / "a.fs", "--model", "two-epoch", *words).stdout)
    assert record["real_units"]["N0"]["se"] == pytest.approx(1000, rel=0.1)
    assert record["real_units"]["tau_years"]["estimate"] == pytest.approx(125_000, rel=1e-3)
