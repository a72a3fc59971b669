from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from joint_reference import JOINT_CASES, at_level, demography_of, error_against, joint_error

from jaxsfs import Demography, expected_sfs
from jaxsfs._steps import moves_of
from jaxsfs.engines import joint_levels
from jaxsfs.engines._primitives import LinearMap
from jaxsfs.engines.joint._few_numbers import by_few_numbers
from jaxsfs.engines.joint._resolution import RESOLUTIONS, axis_lengths

PAIR = Demography("root").split("root", "A", "B")
SAMPLES = {"A": 4, "B": 5}
# All but the last few share their compiled programs. The verification has every case.
SHARING = ["migration", "recent split", "much migration", "old split", "large populations", "one tiny population"]
OTHERS = ["bottleneck and growth, n = 20", "pulse", "ancient sample", "one of two sampled"]


@pytest.mark.parametrize(
    ("name", "accuracy", "limit"),
    [*((name, "default", 1e-4) for name in SHARING + OTHERS), *((name, "high", 1e-6) for name in SHARING)],
)
def test_reference_spectra(name, accuracy, limit):
    case = JOINT_CASES[name]
    assert error_against(case, expected_sfs(demography_of(case), case["samples"], accuracy=accuracy)) < limit


@pytest.mark.parametrize("name", ["admixture", "migration in a ring"])
def test_the_cheapest_level_serves_three_populations(name):
    case = JOINT_CASES[name]
    assert error_against(case, at_level(demography_of(case), case["samples"], 0)) < 1e-3


def islands(duration, size, rate):
    return PAIR.epoch(duration, {"A": size, "B": size}, {("A", "B"): rate, ("B", "A"): rate})


@pytest.mark.parametrize(("size", "rate"), [(1e-3, 1.0), (0.5, 1.0), (0.2, 20.0)])
def test_old_islands_reach_wrights_equilibrium(size, rate):
    spectrum = np.asarray(at_level(islands(40.0, size, rate), SAMPLES, 1))
    a, b = np.ogrid[:5, :6]
    within, between = 2 * a * (4 - a) / 12, (a * (5 - b) + b * (4 - a)) / 20
    # Two lineages meet after 2·size if they start on one island, and 1 / (2·rate) later if not.
    assert (spectrum * within).sum() == pytest.approx(2 * size, rel=1e-6)
    assert (spectrum * between).sum() == pytest.approx(2 * size + 0.5 / rate, rel=1e-6)


def test_an_epoch_far_longer_than_any_coalescence_costs_no_more():
    """Its whole length would pass the cap on work many times over."""
    spectrum = np.asarray(at_level(islands(5e3, 0.5, 20.0), SAMPLES, 1))
    a = np.arange(5)[:, None]
    assert (spectrum * 2 * a * (4 - a) / 12).sum() == pytest.approx(1.0, rel=1e-4)


@pytest.mark.parametrize("duration", [2.0, 20.0, 500.0])
def test_islands_with_thousands_of_migrants_are_one_population(duration):
    """Equal parts of the epoch would pass the cap on work."""
    spectrum = np.asarray(at_level(islands(duration, 100.0, 50.0), SAMPLES, 1))
    a = np.arange(5)[:, None]
    # Two lineages meet at the rate 1 / 200, or else after a mean time of 1 in the root.
    expected = 200 - 199 * np.exp(-duration / 200)
    assert (spectrum * 2 * a * (4 - a) / 12).sum() == pytest.approx(expected, rel=2e-4)


def test_work_past_the_cap_gives_nan():
    assert np.isnan(at_level(islands(5e3, 1e3, 5e3), SAMPLES, 1)).ravel()[1:-1].all()


def constant(numbers):
    duration, size, rate, back = numbers
    return PAIR.epoch(duration, {"A": size}, {("A", "B"): rate, ("B", "A"): back})


def growing(numbers):
    duration, size, rate, back, end, share = numbers
    return PAIR.epoch(duration, {"A": (size, end)}, {("A", "B"): rate, ("B", "A"): back}).pulse("A", "B", share)


def slopes(function, point, step=1e-4):
    """By second-order differences that never step below the point, which may be on a bound."""
    values = np.array([[function(point + k * step * unit) for k in range(3)] for unit in np.eye(len(point))])
    return np.tensordot([-1.5, 2, -0.5], values, (0, 1)) / step


def score(spectrum):
    return jnp.log(spectrum.ravel()[1:-1] + 1e-3).sum()


def test_gradients_with_growth_a_pulse_and_at_their_bounds():
    def function(numbers):
        return score(at_level(growing(numbers), SAMPLES, 1))

    gradient = jax.jit(jax.grad(function))
    for point in np.array([(0.3, 0.5, 1.0, 2.0, 4.0, 0.2), (0.3, 0.5, 0, 0, 0.5, 0), (0.3, 0.05, 0, 0, 9.0, 0.1)]):
        np.testing.assert_allclose(gradient(point), slopes(function, point, 1e-6), rtol=1e-4, atol=1e-5)


def test_first_and_second_derivatives_in_both_modes_with_selection():
    def function(numbers):
        return score(expected_sfs(constant(numbers[:4]), SAMPLES, S=numbers[4], h=numbers[5]))

    point = np.array([0.3, 0.5, 1.0, 0.0, -1.0, 0.2])
    np.testing.assert_allclose(jax.jacfwd(function)(point), slopes(function, point, 1e-5), rtol=1e-4)
    curvatures = slopes(jax.jacfwd(function), point, 1e-5)
    np.testing.assert_allclose(jax.hessian(function)(point), curvatures, rtol=1e-3, atol=1e-3)


def test_steps_without_growth_agree_with_the_series():
    stepped = at_level(growing((0.3, 0.5, 1.0, 2.0, 0.5, 0.0)), SAMPLES, 1)
    assert joint_error(stepped, at_level(constant((0.3, 0.5, 1.0, 2.0)), SAMPLES, 2)) < 1e-5


def test_a_linear_map_batches_over_its_point_its_vector_or_both():
    matrix, points, vectors = np.arange(6.0).reshape(3, 2), np.array([[2.0], [3.0]]), np.array([[1.0, 2.0], [3.0, 5.0]])
    linear = LinearMap(lambda point, v: point * (matrix @ v), lambda point, w: point * (w @ matrix), (3,))
    np.testing.assert_allclose(jax.vmap(linear, (0, None))(points, vectors[0]), points * (matrix @ vectors[0]))
    np.testing.assert_allclose(jax.vmap(linear, (None, 1))(points[0], vectors), 2 * (matrix @ vectors).T)
    (pulled,) = jax.linear_transpose(lambda vectors: jax.vmap(linear)(points, vectors), vectors)(np.ones((2, 3)))
    np.testing.assert_allclose(pulled, points * matrix.sum(axis=0))
    # JAX also calls the rule for a map that depends on nothing in the batch.
    scaled = jax.vmap(jax.jit(lambda scale: scale * linear(points[0], vectors[0])))(points)
    np.testing.assert_allclose(scaled, points * 2 * (matrix @ vectors[0]))


@pytest.mark.parametrize("directions", [1, 5])
def test_derivatives_by_few_numbers_are_the_same_for_any_count_of_directions(directions):
    def function(point):
        return by_few_numbers(lambda pair: pair[0] * pair[1] ** jnp.arange(3), (point.sum(), point[0]))

    def written_out(point):
        return point.sum() * point[0] ** jnp.arange(3)

    points = np.arange(1.0, 1 + 2 * directions).reshape(2, -1)
    for derivative in (jax.jacfwd, lambda function: jax.jacfwd(jax.jacfwd(function))):
        np.testing.assert_allclose(jax.vmap(derivative(function))(points), jax.vmap(derivative(written_out))(points))


def test_slopes_through_early_migration_repeated_epochs_and_an_admixture_agree_with_differences():
    def function(numbers):
        duration, size, rate, back, share = numbers
        demography = PAIR.epoch(duration, {"A": size}, {("A", "B"): rate}).epoch(0.1, {}, {("A", "B"): back})
        demography = demography.admix({"B": share, "A": 1 - share}, "C").epoch(0.05)
        return score(at_level(demography, {"A": 3, "B": 2, "C": 4}, 0))

    point = np.array([0.3, 0.5, 1.0, 2.0, 0.3])
    expected = slopes(function, point)
    np.testing.assert_allclose(jax.jacfwd(function)(point), expected, rtol=1e-4)
    np.testing.assert_allclose(jax.grad(function)(point), expected, rtol=1e-4)


def test_each_level_has_more_modes_unless_they_are_already_exact():
    """Otherwise two levels could agree on the same error."""
    demography = islands(1.0, 1.0, 1.0)
    moves = list(moves_of(demography._root, demography._steps))
    for a in range(1, 300):
        for b in (1, 7, a, 130):
            sizes = [axis_lengths(moves, {"A": a, "B": b}, level, False)[-2].living["A"] for level in RESOLUTIONS]
            assert all(fine > coarse or coarse == a + b + 1 for coarse, fine in pairwise(sizes)), (a, b, sizes)


def test_populations_that_cannot_reach_the_sample_count_toward_no_limit():
    many = Demography("root").split("root", *"ABCDEFGH").epoch(0.1, migration={("C", "A"): 1.0, ("A", "D"): 1.0})
    assert joint_levels(many, SAMPLES, is_selected=False, has_two_strengths=False) == len(RESOLUTIONS)
