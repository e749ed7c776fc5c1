"""The two facts behind every certificate: Δφ = Ψ(p) Δξ, and p lies within its bounds."""

import pickle

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import velocityctl as vc

NAMES = ["a", "b", "u"]
# The oracle is Python's own reading of the text. Its abs lets a complex step through.
ORACLE = {name: getattr(np, name) for name in ("sin", "cos", "tan", "tanh", "exp", "log", "sqrt")}
ORACLE |= {"atan": np.arctan, "abs": lambda z: z * np.sign(z.real)}


def value(text, points):
    with np.errstate(all="ignore"):
        return eval(text, {"pi": np.pi, **ORACLE}, dict(zip(NAMES, points, strict=True)))


def gradient(text, points):
    steps = 1e-40j * np.eye(3)[:, :, np.newaxis]
    return np.array([value(text, points + step).imag / 1e-40 for step in steps])


def bound(text, region):
    embedding = vc.LPVEmbedding.from_features([text], region)
    return embedding, embedding.bind(NAMES[:2], NAMES[2:])


def slopes(schedule, now, before):
    p = schedule.between(now, before)
    return p, np.array([schedule.lift(column)[3] for column in p.T]).T


def formulas(names):
    def grow(inner):
        operand = inner | st.sampled_from(["2", "0.3", "1.5", "pi"])
        exponents = st.sampled_from([2, 3, 4, -1, -2, -3, 0.5, 1.5, -0.5, 2.7])
        return st.one_of(
            st.builds("({} {} {})".format, inner, st.sampled_from("+-*/"), operand),
            st.builds("({} {} {})".format, operand, st.sampled_from([*"+-*/", "**"]), inner),
            st.builds("{}({})".format, st.sampled_from([*ORACLE, "-"]), inner),
            st.builds("({})**{}".format, inner, exponents),
        )

    return grow(st.recursive(st.sampled_from(names), grow, max_leaves=5))


EDGES = st.tuples(
    st.sampled_from([-3, -1, -0.4, 0, 0.05, 0.2, 0.5, 1, 2]), st.sampled_from([0.1, 0.5, 1, 4])
).map(lambda pair: (pair[0], pair[0] + pair[1]))
BOXES = st.fixed_dictionaries(dict.fromkeys(NAMES, EDGES))


def points_in(box, rng, count=60):
    """Half of the coordinates lie on the box's faces, where slopes are most often extreme."""
    low, high = np.array([box[name] for name in NAMES], float).T[:, :, np.newaxis]
    return np.clip(low + (high - low) * rng.uniform(-0.5, 1.5, (3, count)), low, high)


def accepted(text, region):
    try:
        embedding, schedule = bound(text, region)
    except vc.DataError:
        assume(False)
    assume(np.abs(embedding.bounds).max(initial=0) < 1e4)
    return embedding, schedule


def check_pairs(text, embedding, schedule, now, before):
    p, psi = slopes(schedule, now, before)
    low, high = embedding.bounds.T[:, :, np.newaxis]
    assert ((low - 1e-9 <= p) & (p <= high + 1e-9)).all()
    after, earlier = value(text, now), value(text, before)
    size = 1 + np.abs(after) + np.abs(earlier) + np.abs(psi * now).sum(axis=0)
    assert (np.abs(after - earlier - (psi * (now - before)).sum(axis=0)) <= 1e-10 * size).all()


@settings(max_examples=200)
@given(text=formulas(NAMES) | formulas(["a"]), box=BOXES)
def test_slopes_are_exact_and_within_bounds_for_any_two_points(text, box):
    embedding, schedule = accepted(text, box)
    rng = np.random.default_rng(0)
    now, far = points_in(box, rng), points_in(box, rng)
    for share in (1, 1e-2, 1e-9, 0):
        check_pairs(text, embedding, schedule, now, now + share * (far - now))
    assert schedule.terms(now)[3] == pytest.approx(value(text, now), rel=1e-9, abs=1e-9)


@settings(max_examples=100)
@given(text=formulas(NAMES), box=BOXES)
def test_slopes_of_near_and_coincident_points_are_the_gradient(text, box):
    _, schedule = accepted(text, box)
    rng = np.random.default_rng(0)
    low, high = np.array([box[name] for name in NAMES]).T[:, :, np.newaxis]
    now = rng.uniform(low, high, (3, 10))
    expected = gradient(text, now)
    assume(np.isfinite(expected).all())
    for gap in (0, 1e-15, 1e-12):
        _, psi = slopes(schedule, now, now + gap * rng.normal(size=now.shape))
        np.testing.assert_allclose(psi, expected, rtol=1e-6, atol=1e-6)


@settings(max_examples=60)
@given(outer=formulas(["INNER", "u"]), inner=formulas(["a", "b"]), edges=EDGES, box=BOXES)
def test_a_region_on_an_inner_formula_is_sound(outer, inner, edges, box):
    text, rng = outer.replace("INNER", f"({inner})"), np.random.default_rng(0)
    points = points_in(box, rng, 400)
    level = value(inner, points)
    points = points[:, (edges[0] <= level) & (level <= edges[1])][:, :60]
    assume(points.size and inner not in NAMES)
    embedding, schedule = accepted(text, box | {inner: edges})
    check_pairs(text, embedding, schedule, points, rng.permutation(points, axis=1))


@settings(max_examples=40)
@given(text=formulas(NAMES), scale=st.sampled_from([1, 30]))
def test_a_formula_that_needs_no_region_is_bounded_everywhere(text, scale):
    embedding, schedule = accepted(text, None)
    now, before = np.random.default_rng(0).normal(0, scale, (2, 3, 60))
    check_pairs(text, embedding, schedule, now, before)


@pytest.mark.parametrize(
    ("text", "region", "expected"),
    [
        ("sin(a)", None, (-1, 1)),
        ("cos(a)", {"a": (0, np.pi / 6)}, (-0.5, 0)),
        ("sin(a - b)", None, (-1, 1)),
        ("tanh(a)", None, (0, 1)),
        ("atan(a)", None, (0, 1)),
        ("abs(a)", None, (-1, 1)),
        ("tan(a)", {"a": (-0.1, np.pi / 4)}, (1, 2)),
        ("exp(a)", {"a": (-np.inf, 1)}, (0, np.e)),
        ("log(a)", {"a": (0.5, np.inf)}, (0, 2)),
        ("sqrt(a)", {"a": (0.25, 4)}, (0.25, 1)),
        ("sqrt(a - b)", {"a-b": (0.25, 4)}, (0.25, 1)),
        ("1/a", {"a": (-2, -0.5)}, (-4, -0.25)),
        ("a**3", {"a": (-1, 2)}, (0, 12)),
        ("a**1.5", {"a": (0, 4)}, (0, 3)),
        ("a*abs(a)", {"a": (-3, 2)}, (0, 6)),
        ("a/(1 + a**2)", {"a": (-3, 3)}, (-0.125, 1)),
    ],
)
def test_bounds_are_tight(text, region, expected):
    embedding, _ = bound(text, region)
    (pair,) = embedding.bounds
    assert pair == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("text", "edges"),
    [
        ("1/a", (-1, 1)),
        ("1/a", (0, 1)),
        ("a**-2", (-1, 1.1)),
        ("a**0.5", (0, 1)),
        ("a**1.5", (-1e-9, 1)),
        ("sqrt(a)", (0, 1)),
        ("sqrt(abs(a))", (-1, 1.1)),
        ("sqrt(a)**2", (-2, -1)),
        ("log(a)", (0, 1)),
        ("log(a)", (-2, -1)),
        ("tan(a)", (1, 2)),
        ("tan(a)", (-1, np.pi / 2)),
        ("tan(a)", (4, 5)),
        ("a/abs(a)", (-1, 1.1)),
        ("atan(1/a)", (-1, 1.1)),
        ("tanh(tan(a))", (1, 2)),
        ("sin(log(a))", (-1, 1)),
        ("1/(a - 0.123456789)", (0, 1)),
        ("1/(1 + cos(a))", (0, 4)),
        ("b/(a - u)", (0, 1)),
        ("b*sqrt(a)", (-1, 1)),
        ("a**b", (-1, 1)),
        ("exp(a)", (0, 1000)),
        ("b + 1/(a - a)", (0, 1)),
        ("b + log(a) - log(a)", (-1, 1)),
        ("a**3", (-1e308, 1e308)),
    ],
)
def test_a_singular_point_in_the_region_is_refused(text, edges):
    with pytest.raises(vc.DataError, match="unbounded or undefined in the region"):
        bound(text, {"a": edges, "b": (1, 2), "u": (0.5, 0.6)})


@pytest.mark.parametrize("name", ["sin", "cos", "tanh", "atan", "abs"])
@pytest.mark.parametrize("far", [1e-300, 1e-8, 40, 1e6, 1e12])
def test_slopes_stay_accurate_at_any_distance(name, far):
    text = f"{name}(a)"
    _, schedule = bound(text, None)
    now, before = np.zeros((2, 3, 2))
    now[0], before[0] = far, [0, -far]
    expected = (value(text, now) - value(text, before)) / (now - before)[0]
    assert slopes(schedule, now, before)[1][0] == pytest.approx(expected, abs=1e-8 / (1 + far))


def test_bounds_in_several_signals_are_near_the_range_that_is_reached():
    box = {"a": (0, 2), "b": (0, 2), "u": (0, 1)}
    embedding, schedule = bound("a*b/(1 + b)", box)
    rng = np.random.default_rng(0)
    p = schedule.between(points_in(box, rng, 2000), points_in(box, rng, 2000))
    assert (np.ptp(embedding.bounds, axis=1) < 1.6 * np.ptp(p, axis=1)).all()


def test_the_region_is_checked_on_signals_formulas_and_lags():
    region = {"a": (0, 2), "a - u": (0.1, 1)}
    embedding = vc.LPVEmbedding.from_features(["sqrt(a - u)", "a_lag1**3"], region)
    schedule = pickle.loads(pickle.dumps(embedding)).bind(["a", "a_lag1"], ["u"])
    assert embedding.bounds[1] == pytest.approx([0, 12])
    assert schedule.uses_input == [True, False]
    assert schedule.in_region([1, 1, 0.5])
    for outside in ([2.1, 1, 2], [1, 2.1, 0.5], [1, 1, 1], [np.nan, 1, 0.5]):
        assert not schedule.in_region(outside)


def test_a_formula_that_stands_twice_in_the_region_meets_both_limits():
    embedding, schedule = bound("sqrt(a - b)", {"a-b": (0.25, 9), "a - b": (0, 4)})
    assert embedding.bounds[0] == pytest.approx([0.25, 1])
    assert not schedule.in_region([0.1, 0, 0])
    with pytest.raises(vc.DataError, match="no point in common"):
        bound("sqrt(a - b)", {"a-b": (1, 2), "a - b": (3, 4)})
