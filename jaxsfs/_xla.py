"""Options for the compiler. This module loads no JAX, since the command sets them first.

XLA's options are no stable interface, and it refuses one that it does not know. So each is given only to the versions
that are known to have it. They change times and never results, and any other version runs without them.
"""

from typing import Any

from jaxlib.version import __version__ as jaxlib_version

CPU_OPTIONS: dict[str, Any] = {}
"""For every program on a CPU."""
if jaxlib_version.startswith("0.10."):
    # The older code generator takes half the time, for code that runs as fast. JAX 0.12 no longer has it.
    CPU_OPTIONS = {"xla_cpu_use_fusion_emitters": False}

ON_ONE_THREAD: dict[str, Any] = {}
"""For a program that is one of many, which share out the cores. Its own sums are too short to be worth a thread."""
if jaxlib_version.startswith(("0.10.", "0.11.", "0.12.")):
    ON_ONE_THREAD = {
        "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
        "xla_cpu_multi_thread_eigen": False,
        "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
        "xla_cpu_enable_concurrency_optimized_scheduler": False,
    }

FOR_SHORT_AXES: dict[str, Any] = {"xla_backend_optimization_level": 1, "xla_cpu_prefer_vector_width": 512}
"""For the Jacobian of a joint spectrum, whose loops are short. It compiles a tenth faster, and runs a tenth faster."""

UNOPTIMISED: dict[str, Any] = {"xla_backend_optimization_level": 0}
"""For a small program that runs only a few times, and so takes longer to optimise than to run."""
