"""Options for the compiler. This module loads no JAX, since the command sets them first."""

from typing import Any

from jaxlib.version import __version__ as jaxlib_version

# XLA refuses an option that it does not know, so these are given only to the versions that are known to have them.
_IS_KNOWN = jaxlib_version.startswith("0.10.")
# Its older code generator takes half the time, for code that runs as fast.
CPU_OPTIONS: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False} if _IS_KNOWN else {}
# For many small problems side by side, whose sums are too short to be worth a library or another thread.
# A batch's other chunks have the other cores.
_SMALL = {
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    "xla_cpu_multi_thread_eigen": False,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
}
FOR_MANY_SMALL_PROBLEMS: dict[str, Any] = _SMALL if _IS_KNOWN else {}
# For a small program that runs only a few times, and so takes longer to optimise than to run.
UNOPTIMISED: dict[str, Any] = {"xla_backend_optimization_level": 0}
