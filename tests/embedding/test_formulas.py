import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import velocityctl as vc

from_features = vc.LPVEmbedding.from_features


@pytest.mark.parametrize(
    ("text", "name", "expected"),
    [
        ("-a^2", "a", -9),
        ("2**-a", "a", 0.125),
        ("2**a**2", "a", 512),
        ("a/2/3", "a", 0.5),
        ("1 - a - 1", "a", -3),
        ("1e1*e - 2E-1", "e", 29.8),
        (" cos( pi*a )\n", "a", -1),
        ("x[0]**2", "x[0]", 9),
        ("`Heater 1 (%)`**2", "Heater 1 (%)", 9),
        ("`pi`*pi", "pi", 3 * np.pi),
        ("lambda**2", "lambda", 9),
        ("θ**2", "θ", 9),
        ("µ**2", "µ", 9),  # Python would fold this micro sign into a Greek mu
        ("_1*_1", "_1", 9),
        ("abs(abs)", "abs", 3),
    ],
)
def test_formulas_read_as_in_mathematics(text, name, expected):
    schedule = from_features([text], {name: (2, 4)}).bind([name], ["u"])
    assert schedule.terms(np.array([[3.0], [0.0]]))[2, 0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not a formula"),
        ("2a", r"Write products with \*"),
        ("sin a", "not a formula"),
        ("a # b", "not a formula"),
        ("a; b", "not a formula"),
        ("a\0", "not a formula"),
        ("a + \ud800", "not a formula"),
        ("`a", "not a formula"),
        ("lambda: a", "not a formula"),
        ("sine(a)", "Did you mean 'sin'"),
        ("sign(a)", "as a function"),
        ("eval(a)", "as a function"),
        ("np.sin(a)", "may not"),
        ("a.__class__", "may not"),
        ("atan(a, b)", "may not"),
        ("sin(*a)", "may not"),
        ("a > 0", "may not"),
        ("a % 2", "may not"),
        ("a[b]", "may not"),
        ("1j*a", "may not"),
        ("'1'*a", "may not"),
        ("sin(a), cos(a)", "may not"),
        ("9**9**9*a", "not a finite real number"),
        ("1e999*a", "not a finite real number"),
        ("a/0", "not a finite real number"),
        ("a*sqrt(-1)", "not a finite real number"),
        ("(-2)**a", "not a finite real number"),
        ("2*pi", "holds no signal"),
        ("a**0", "holds no signal"),
        ("a+" * 10**6 + "a", "limit is 500"),
        ("sin(" * 40 + "a" + ")" * 40, "nests more than 30"),
        ("-" * 490 + "a", "nests more than 30"),
        ("(" * 240 + "a" + ")" * 240, "not a formula"),
        (np.sin, "formula as text"),
    ],
    ids=lambda each: ascii(each)[:20] if isinstance(each, str) else "function",
)
def test_other_text_is_refused_with_its_cause(text, message):
    with pytest.raises(vc.DataError, match=message):
        from_features([text])


def test_text_is_never_run(tmp_path):
    text = f"open({str(tmp_path / 'made')!r}, 'w')"
    with pytest.raises(vc.DataError):
        from_features([text])
    with pytest.raises(vc.DataError, match="The region names"):
        from_features([], {text: (0, 1)}).bind(["a"], ["u"])
    assert not list(tmp_path.iterdir())


TOKENS = [*"ab0123()[]+-*/^.,`'\"\\: \n_=ej²é", "sin(", "log(", "**", "pi", "1e308", "if", "(a)"]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(TOKENS), max_size=8).map("".join))
def test_any_text_gives_finite_bounds_or_a_data_error(text):
    with contextlib.suppress(vc.DataError):
        assert np.isfinite(from_features([text], {"a": (-1, 2)}).bounds).all()


def test_the_deepest_formula_works():
    embedding = from_features(["sin(" * 30 + "a" + ")" * 30])
    assert embedding.bind(["a"], ["u"]).at([0.0] * 4) == [1]


@pytest.mark.parametrize(
    ("features", "region", "message"),
    [
        (["a**3"], None, r"without a region.*\{'a': \(low, high\)\}\.$"),
        (["a*b"], {"a": (0, 1)}, r"\{'b': \(low, high\)\}"),
        (["a**3"], {"a": (0, np.inf)}, "without a region"),
        (["sqrt(a - b)"], None, "inner expression"),
        (["sqrt(a - b)"], {"a - b": (0, 1)}, "undefined in the region"),
        (["sqrt(a - b)"], {"b - a": (0.1, 1)}, "without a region"),
        (["sin(thetaa)"], None, "Did you mean 'theta'"),
        (["sin(a)"], {"thetaa": (0, 1)}, "The region.*Did you mean 'theta'"),
        (["sin(a)"], {"a": (1, 0)}, "low < high"),
        (["sin(a)"], {"a": (0, np.nan)}, "low < high"),
        (["sin(a)"], {"a": 1}, "low < high"),
        (["sin(a)"], {0: (0, 1)}, "signal names"),
        (["sin(a)"], [(0, 1)], "must be a dict"),
        (["sin(a)"] * 201, None, "limit is 200"),
    ],
)
def test_mistakes_in_features_and_regions_are_named(features, region, message):
    with pytest.raises(vc.DataError, match=message):
        from_features(features, region).bind(["a", "b", "theta"], ["u"])
