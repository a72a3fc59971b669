"""The calls that made the folders in `data/stored-runs`, with jaxsfs 0.2.0 on Python 3.11.

That release knew a function by its bytecode, so `sudden` and `two_strengths` must not be edited.
"""

import types

from jaxsfs import History, Spectrum, dfe
from jaxsfs.inference import DemesModel, Selected, batch, compare

# As if another module held them.
settings = types.ModuleType("settings")
settings.duration, settings.strength = 0.2, 10.0

BOUNDS = {"nu": (0.1, 10)}
NAMED = "compare inputs/a.fs --model constant --model two-epoch --fix tau=0.2 --simulations 0 -o named-comparison"


def sudden(nu):
    return History.step(nu, settings.duration)


def two_strengths(share):
    return dfe.Points([0.0, settings.strength], [share, 1 - share])


def graph():
    return DemesModel("inputs/graph.yaml", "inputs/options.yaml")


def named_batch():
    return batch(["inputs/a.fs"], "two-epoch", fixed={"tau": 0.2}, output="named-batch")


def demes_batch():
    return batch(["inputs/a.fs"], graph(), output="demes-batch")


def function_batch():
    return batch(["inputs/a.fs"], sudden, bounds=BOUNDS, output="function-batch")


def dfe_batch():
    selected = Selected("missense", Spectrum([0, 420, 160, 90, 60, 45, 0]), 1.0, two_strengths)
    row = {"data": "inputs/a.fs", "selected": [selected]}
    return batch([row], "constant", bounds={"missense.share": (0, 1)}, output="dfe-batch")


def mixed_comparison():
    models = ["constant", sudden, graph()]
    return compare(Spectrum.read("inputs/a.fs"), models, bounds=BOUNDS, output="mixed-comparison")
