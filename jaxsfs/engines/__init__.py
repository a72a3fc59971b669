"""The solvers that turn a history into an expected spectrum.

An engine gives a spectrum at a numbered level of resolution, and one loop refines any engine until its error is small
enough. `_refinement` has that interface and that loop, and `_choice` says which engine serves which request:

| engine | file | serves | time is stepped by |
| --- | --- | --- | --- |
| `NeutralEngine` | `_neutral` | one population, no selection | nothing: each epoch has a closed form |
| `SelectedEngine` | `_selected` | one population, one S | `diffrax.diffeqsolve`, in `_stepper` |
| `TableEngine` | `_table` | one population, many S at once | its own loop, in `_table_stages` and `_table_loop` |
| `DensityEngine` | `_density` | a continuous distribution of S | the engine whose table it sums |
| `JointEngine` | `joint` | several populations | a Chebyshev series, or exponential steps under selection or growth |
| `JointDensityEngine` | `joint/_distributions` | several populations, a distribution of S | `JointEngine` |

With selection, one population's forward equation becomes a banded linear system, either by the moment ODEs (`_moments`)
or by the method of lines (`_pde`). `_banded` solves with those matrices, and `_entries` turns a solution into the
entries of a sample. Nothing is imported until it is used, so that a neutral fit never waits for the other engines.
"""

from typing import TYPE_CHECKING

from .._lazy import export_lazily

if TYPE_CHECKING:
    from ._choice import TABLE_LEVELS, FixedLevel, joint_density_engine, joint_levels
    from ._refinement import Refinement
    from .joint._distributions import genotypes_in
    from .joint._subsamples import spectra_of_subsamples

__all__ = [
    "TABLE_LEVELS",
    "FixedLevel",
    "Refinement",
    "genotypes_in",
    "joint_density_engine",
    "joint_levels",
    "spectra_of_subsamples",
]

__getattr__, __dir__ = export_lazily(
    __name__,
    FixedLevel="._choice",
    Refinement="._refinement",
    TABLE_LEVELS="._choice",
    genotypes_in=".joint._distributions",
    joint_density_engine="._choice",
    joint_levels="._choice",
    spectra_of_subsamples=".joint._subsamples",
)
