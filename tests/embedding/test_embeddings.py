import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import velocityctl as vc

TRIANGLE = [[0, 0], [1, 0], [0, 1]]


def psi(x, u, x_prev, u_prev):
    return [x[0], u_prev[0]]


def in_hull(points, p):
    equations = np.vstack([points.T, np.ones(len(points))])
    return linprog(np.zeros(len(points)), A_eq=equations, b_eq=[*p, 1]).success


@given(seed=st.integers(0, 10**6), n=st.integers(1, 4), unit=st.sampled_from([1e-6, 1, 1e6]))
def test_a_polytope_is_the_hull_of_its_vertices_in_any_units(seed, n, unit):
    rng = np.random.default_rng(seed)
    points, scale = rng.normal(3, 1, (n + 5, n)), unit ** np.linspace(-1, 1, n)
    within = vc.LPVEmbedding(psi, vertices=points * scale).scheduling_set
    assert all(map(within.contains, [*(points * scale), *within.sample(3), *within.sample(20)]))
    assert all(in_hull(within.vertices() / scale, point) for point in points)
    for p in rng.normal(3, 0.6, (5, n)):
        assert within.contains(p * scale) == in_hull(points, p)


def test_inner_points_are_no_vertices():
    embedding = vc.LPVEmbedding(psi, vertices=[*TRIANGLE, [0.2, 0.2], [1, 0]])
    assert sorted(embedding.scheduling_set.vertices().tolist()) == sorted(TRIANGLE)
    assert embedding.bounds.tolist() == [[0, 1], [0, 1]]
    assert not embedding.scheduling_set.contains([0.5, 0.5 + 1e-9])


def test_a_box():
    within = vc.LPVEmbedding(psi, [(-1, 2), (5, 5)]).scheduling_set
    assert {*map(tuple, within.vertices())} == {(-1, 5), (2, 5)}
    assert all(map(within.contains, within.sample(2)))
    assert not any(map(within.contains, [[2.001, 5], [0, 5.001], [np.nan, 5]]))


def test_bounds_from_data_take_no_pair_across_a_seam():
    data = vc.DataDictionary([0, 1, 3], [0, 0, 0], 1) + vc.DataDictionary([50, 49], [0, 0], 1)

    def step(x, u, x_prev, u_prev):
        return x - x_prev

    assert vc.LPVEmbedding.from_data(step, data, margin=0).bounds.tolist() == [[-1, 2]]
    assert vc.LPVEmbedding.from_data(step, data).bounds[0] == pytest.approx([-1.3, 2.3])


def test_features_share_scheduling_variables():
    region = {"a": (-1, 1), "b": (0, 2)}
    assert len(vc.LPVEmbedding.from_features(["a**2", "a*b", "b**2"], region).bounds) == 2
    assert len(vc.LPVEmbedding.from_features().bounds) == 0
    assert vc.LPVEmbedding.from_features("sin(a)").features == ("sin(a)",)


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_polynomials_span_all_monomials_and_have_exact_slopes(degree):
    region = {"Level 1": (1, 3), "u[0]": (-2, -1)}
    embedding = vc.LPVEmbedding.from_polynomials(degree, region)
    schedule = embedding.bind(["Level 1"], ["u[0]"])
    now, before = np.random.default_rng(0).uniform([[1], [-2]], [[3], [-1]], (2, 2, 50))
    basis = np.vstack([np.ones(50), schedule.terms(now)])
    powers = [(i, j) for i in range(degree + 1) for j in range(degree + 1 - i)]
    monomials = np.array([now[0] ** i * now[1] ** j for i, j in powers])
    assert len(basis) == len(powers) == np.linalg.matrix_rank(basis)
    assert monomials @ np.linalg.pinv(basis) @ basis == pytest.approx(monomials)
    changes = schedule.terms(now) - schedule.terms(before)
    for p, step, change in zip(
        schedule.between(now, before).T, (now - before).T, changes.T, strict=True
    ):
        assert schedule.set.contains(p)
        assert schedule.lift(p) @ step == pytest.approx(change)


LOG = vc.DataDictionary(np.arange(30.0) % 7, np.arange(30.0) % 5, 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: vc.LPVEmbedding("sin(a)", [(-1, 1)]), "from_features"),
        (lambda: vc.LPVEmbedding(psi), "either as bounds"),
        (lambda: vc.LPVEmbedding(psi, [(0, 1)], vertices=TRIANGLE), "either as bounds"),
        (lambda: vc.LPVEmbedding(psi, [(1, 0)]), "low ≤ high"),
        (lambda: vc.LPVEmbedding(psi, [(0, 1, 2)]), "pair for each"),
        (lambda: vc.LPVEmbedding(psi, [(0, np.inf)]), "NaN or inf"),
        (lambda: vc.LPVEmbedding(psi, vertices=[[0, 0], [1, 1], [2, 2]]), "fewer than 2"),
        (lambda: vc.LPVEmbedding(psi, vertices=np.transpose(TRIANGLE)), "one point in each row"),
        (lambda: vc.LPVEmbedding(psi, vertices=[]), "in each row"),
        (lambda: vc.LPVEmbedding(psi, vertices=TRIANGLE).scheduling_set.contains([1]), "1 value"),
        (lambda: LOG.excitation(vc.LPVEmbedding(psi, (0, 9))), "returns 2 value"),
        (lambda: LOG.excitation(vc.LPVEmbedding(lambda x: x, (0, 9))), "four 1-D arrays"),
        (lambda: LOG.excitation(vc.LPVEmbedding(lambda x, *_: x / x, (0, 9))), "its limit"),
        (lambda: vc.LPVEmbedding.from_data(psi, LOG.states), "DataDictionary"),
        (lambda: vc.LPVEmbedding.from_data(psi, LOG, margin=-1), "margin"),
        (lambda: vc.LPVEmbedding.from_data(psi, vc.DataDictionary([1], [1], 1)), "Too few"),
        (lambda: vc.LPVEmbedding.from_polynomials(0, {"a": (0, 1)}), "degree"),
        (lambda: vc.LPVEmbedding.from_polynomials(2, None), "finite region"),
        (lambda: vc.LPVEmbedding.from_polynomials(2, {"a": (0, np.inf)}), "finite region"),
        (lambda: vc.LPVEmbedding.from_polynomials(5, dict.fromkeys("abcd", (0, 1))), "too many"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(vc.DataError, match=message):
        call()
