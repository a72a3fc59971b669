"""A demes graph of the `migration` reference spectrum, with N0 = 1,000, and options files for it."""

from pathlib import Path

from reference import DATA

GRAPH = """time_units: years
generation_time: 2
demes:
- {name: root, epochs: [{start_size: 1500, end_time: 3000}]}
- {name: A, ancestors: [root], epochs: [{start_size: 1200}]}
- {name: B, ancestors: [root], epochs: [{start_size: 900}]}
migrations:
- {source: B, dest: A, rate: 3.0e-4}
- {source: A, dest: B, rate: 4.0e-4}
"""
PATHS = {
    "N": "demes: {root: {epochs: {0: start_size}}}",
    "T": "demes: {root: {epochs: {0: end_time}}}",
    "NA": "demes: {A: {epochs: {0: start_size}}}",
    "NB": "demes: {B: {epochs: {0: start_size}}}",
    "mAB": "migrations: {0: rate}",
    "mBA": "migrations: {1: rate}",
}
TRUTH = {"N": 1000, "T": 2000, "NA": 2000, "NB": 500, "mAB": 5e-4, "mBA": 2.5e-4}


def options(paths=PATHS, head="uL: 2.5", tail=""):
    entries = "".join(f"- name: {name}\n  values:\n  - {path}\n" for name, path in paths.items())
    return f"{head}\nparameters:\n{entries}{tail}"


def written(graph=GRAPH, parameters=None):
    """In the current folder. Returns the command's words."""
    Path("graph.yaml").write_text(graph)
    Path("options.yaml").write_text(options() if parameters is None else parameters)
    return ["--model", "graph.yaml", "--parameters", "options.yaml"]


def many_epochs(count):
    """One deme, whose size never changes."""
    epochs = "".join(f"  - {{start_size: 1000, end_time: {10 * k}}}\n" for k in reversed(range(count)))
    return f"time_units: generations\ndemes:\n- name: A\n  epochs:\n{epochs}"


def doubling(times, pair="[*a{0}, *a{0}]"):
    """Metadata in which each alias stands for two of the one before."""
    lines = [f"  k{k + 1}: &a{k + 1} {pair.format(k)}\n" for k in range(times)]
    return "metadata:\n  k0: &a0 {x: 1}\n" + "".join(lines)


ENDLESS = {
    "an alias within itself": (DATA / "faults/self-alias.yaml").read_text(),
    "aliases that double": doubling(60) + GRAPH,
    "merges that double": doubling(60, "{{<<: [*a{0}, *a{0}]}}") + GRAPH,
    "deep aliases": doubling(2000, "[*a{0}]") + GRAPH,
    "deep lists": "metadata: {x: " + "[" * 60 + "]" * 60 + "}\n" + GRAPH,
    "many demes": "time_units: generations\ndemes:\n" + "".join(f"- {{name: d{k}}}\n" for k in range(201)),
}
