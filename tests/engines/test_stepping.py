"""The two ways in which one population is stepped through time, on an equation that has a closed form."""

import diffrax
import jax
import numpy as np
from scipy.integrate import quad

from jaxsfs import History, expected_sfs
from jaxsfs._history import Timeline
from jaxsfs.engines import _banded as banded
from jaxsfs.engines import _time_steps as time_steps
from jaxsfs.engines._entries import Outline
from jaxsfs.engines._moments import Moments
from jaxsfs.engines._stepper import LinearKenCarp5, Schedule, advance
from jaxsfs.engines._table import TableStepping
from jaxsfs.engines._table_loop import MatrixByColumn
from jaxsfs.theory import power_moments

# The first neutral moment after a decline at rate 1, for a time of 1.
EXACT = (np.exp(1 - np.e) + quad(lambda t: np.exp(np.exp(t) - np.e), 0, 1)[0]) / 2
OPERATOR = Moments(4).operator(0.5)


def by_diffrax(steps):
    sizes = np.exp(-time_steps.stage_shares(steps))
    schedule = Schedule(lengths=np.full(steps, 1 / steps), sizes=sizes, S=0 * sizes)
    moment, error = jax.jit(advance)(OPERATOR, schedule, np.tile([0.5, 0.0], (4, 1)), 1.0)[0]
    return moment, error


def by_the_tables_loop(steps):
    history = History.growth(-1.0, 1.0)
    bands = banded.identity(4, 2, 2), OPERATOR.drift.T, 0 * OPERATOR.drift.T
    matrices = [MatrixByColumn.of([1.0], [matrix], below=2) for matrix in bands]
    stepping = TableStepping(steps=steps, degree=2)
    return stepping.run(Timeline.of(history), Outline.of(history, 5), matrices, OPERATOR.influx[:, None])[0, 0]


def test_diffrax_steps_converge_at_fifth_order_and_overstate_their_error():
    (coarse, estimate), (fine, _) = by_diffrax(8), by_diffrax(16)
    assert 4.7 < np.log2((coarse - EXACT) / (fine - EXACT)) < 5.3
    assert 1 < abs(estimate / (coarse - EXACT)) < 1000


def test_the_tables_steps_converge_at_fifth_order():
    coarse, fine = by_the_tables_loop(8), by_the_tables_loop(16)
    assert 4.7 < np.log2((coarse - EXACT) / (fine - EXACT)) < 5.3


def test_the_tableau_is_the_one_that_diffrax_has():
    tableau = diffrax.KenCarp5.tableau.tableaus[1]
    for row, expected in zip(time_steps.STAGE_WEIGHTS, tableau.a_lower, strict=True):
        np.testing.assert_allclose(row[: len(expected)], expected, rtol=1e-15)
    np.testing.assert_allclose(time_steps.ERROR_WEIGHTS, tableau.b_error, rtol=1e-14)
    np.testing.assert_allclose(time_steps.STAGE_TIMES[1:], tableau.c, rtol=1e-15)
    np.testing.assert_allclose(time_steps.DIAGONAL, tableau.a_diagonal[1:], rtol=1e-15)


def test_both_methods_and_the_theory_run_under_diffeqsolve_with_one_solver(monkeypatch):
    solvers, diffeqsolve = [], diffrax.diffeqsolve

    def watched(terms, solver, **options):
        solvers.append(type(solver))
        return diffeqsolve(terms, solver, **options)

    monkeypatch.setattr(diffrax, "diffeqsolve", watched)
    history = History.step(2.0, 0.1)
    # Sizes that no other test uses, so that each is traced afresh.
    for solve in (
        lambda: expected_sfs(history, 37, S=-1.0, method="moments"),
        lambda: expected_sfs(history, 37, S=-1.0, method="pde"),
        lambda: power_moments(history, 2, equations=37),
    ):
        solvers.clear()
        jax.eval_shape(solve)
        assert set(solvers) == {LinearKenCarp5}
