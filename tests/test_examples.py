import runpy
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"


def run(name, monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
    return runpy.run_path(str(EXAMPLES / name), run_name="__main__")


def test_growth_and_weaker_selection_both_add_singletons(monkeypatch):
    assert all(slope > 0 for slope in run("gradients.py", monkeypatch)["slopes"])


def test_own_model_recovers_its_truth(monkeypatch):
    posterior = run("own_model.py", monkeypatch)["posterior"]
    assert posterior.converged
    assert posterior.parameters["depth"].estimate == pytest.approx(0.1, rel=0.1)
    assert posterior.parameters["since"].estimate == pytest.approx(0.08, rel=0.1)


def test_the_papers_seven_figures_are_drawn(monkeypatch, tmp_path):
    run("paper_figures.py", monkeypatch, tmp_path)
    assert sorted(file.name for file in tmp_path.iterdir()) == [f"figure-{k}.png" for k in range(1, 8)]
