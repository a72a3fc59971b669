"""The dates of the events of a demes graph."""

import numpy as np
import pytest
from fits import two_populations

from jaxsfs.inference import DemesModel, Units, fit

pytestmark = pytest.mark.filterwarnings("ignore::jaxsfs.inference.InferenceWarning")

GRAPH = """
time_units: generations
demes:
  - {name: root, epochs: [{start_size: 80000, end_time: 40000}]}
  - {name: A, ancestors: [root], epochs: [{start_size: 200000}]}
  - {name: B, ancestors: [root], epochs: [{start_size: 30000}]}
"""
PLACES = {"N": "demes: {root: {epochs: {0: start_size}}}", "T": "demes: {root: {epochs: {0: end_time}}}"}


@pytest.mark.parametrize("free", ["NT", "N"])
def test_the_split_of_a_demes_graph_has_its_date_whether_it_is_fitted_or_held(free, tmp_path):
    options = [f"  - {{name: {name}, values: [{PLACES[name]}]}}" for name in free]
    (tmp_path / "graph.yaml").write_text(GRAPH)
    (tmp_path / "options.yaml").write_text("\n".join(["parameters:", *options]))
    model = DemesModel(tmp_path / "graph.yaml", tmp_path / "options.yaml")
    result = fit(two_populations("isolation"), model, units=Units(1e-8, 2.5e6, 2))
    rows = result.real_units
    assert (rows["split_generations"].estimate, rows["split_years"].estimate) == pytest.approx((4e4, 8e4), rel=1e-3)
    assert rows["split_years"].fixed == (free == "N")
    if "T" in free:
        assert rows["split_years"].interval == pytest.approx(2 * np.array(result.parameters["T"].interval))
        assert rows["T_years"].interval == pytest.approx(rows["split_years"].interval)
