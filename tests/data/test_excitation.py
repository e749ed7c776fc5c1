import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import velocityctl as vc

A, B, C = np.random.default_rng(0).normal(size=(3, 60))
BINARY = (C > 0).astype(float)
REGION = dict.fromkeys(["a", "b", "u"], (-9, 9))


def report(a=A, b=B, u=C, features=(), lags=(0, 0), units=(1, 1, 1)):
    """The features are in the original units, so they describe the same plant in any."""
    names = ["a", "b", "u", "v"]
    signals = np.vstack([a, b, u])
    scales = dict(zip(names, [*units, 1], strict=True))
    signals = signals * np.array([*scales.values()])[: len(signals), np.newaxis]
    texts = [text.format(**{n: f"({n}/{s})" for n, s in scales.items()}) for text in features]
    region = {name: np.multiply(pair, scales[name]) for name, pair in REGION.items()}
    data = vc.DataDictionary(signals[:2], signals[2:], 1, names[:2], names[2 : len(signals)])
    return data.with_lags(*lags).excitation(vc.LPVEmbedding.from_features(texts, region))


def test_the_report_agrees_with_least_squares():
    result = report(u=A + 0.5 * C, features=["sin({a})"])
    terms = np.array([A, B, A + 0.5 * C, np.sin(A)])[:, :-1]
    terms -= terms.mean(axis=1, keepdims=True)
    terms /= np.linalg.norm(terms, axis=1, keepdims=True)
    unexplained = [np.linalg.lstsq(np.delete(terms, i, 0).T, terms[i])[1][0] for i in range(4)]
    assert list(result.shares.values()) == pytest.approx(np.sqrt(unexplained))
    assert result.condition == pytest.approx(np.linalg.cond(terms))
    assert (result.rank, result.n_equations, result.weakest, result.advice) == (4, 58, "a", "")
    assert str(result).startswith("Persistently exciting: rank 4 of 4")
    result.require()


FAULTS = {
    "short": ({"a": A[:4], "b": B[:4], "u": C[:4]}, 1, "Too few samples.*at least 1 more"),
    "constant input": ({"u": 0 * C + 0.1}, 1, "The input 'u' is constant"),
    "zero input": ({"u": 0 * C}, 1, "The input 'u' is constant"),
    "only the unused input moves": ({"u": np.eye(60)[-1]}, 1, "The input 'u' is constant"),
    "constant state": ({"b": 0 * B + 0.3}, 1, "'b' is constant"),
    "feedback": ({"u": 2 * A - B + 3}, 1, "'a', 'b', 'u' are linearly.*feedback without dither"),
    "feedback far from zero": ({"a": A + 1e9, "u": 2 * A - B}, 1, "'a', 'b', 'u'.*feedback"),
    "nonlinear feedback": ({"u": np.sin(A), "features": ["sin({a})"]}, 1, "without dither"),
    "twin inputs": ({"u": [C, 2 * C]}, 1, "'u', 'v'.*a signal of its own"),
    "twin inputs with lags": ({"u": [C, 2 * C], "lags": (0, 2)}, 3, "a signal of its own"),
    "twin states": ({"b": -A}, 1, "'a', 'b'.*Leave out a state"),
    "one sine": ({"u": np.sin(np.arange(60)), "lags": (0, 2)}, 1, "narrow-band"),
    "a state is a lag": ({"b": np.roll(A, 1), "lags": (1, 0)}, 1, "'b', 'a_lag1'.*fewer lags"),
    "twin features": ({"features": ["sin({a})**2", "cos(2*{a})"]}, 1, r"'sin.*'cos.*Drop a"),
    "a feature twice": ({"features": ["sin({a})"] * 2}, 1, "Drop a feature"),
    "a linear feature": ({"features": ["{a} - {b}"]}, 1, "Drop a feature"),
    "a constant feature": ({"features": ["sin({a})**2 + cos({a})**2"]}, 1, "is constant"),
    "two levels": ({"u": BINARY, "features": ["{u}**2"]}, 1, "more levels"),
    "feedback and twin features": (
        {"u": A, "features": ["sin({b})", "-sin({b})"]},
        2,
        "^'a', 'u' are linearly.*feedback",
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("units", [(1, 1, 1), (1e6, 1e-6, 1e6), (1e-6, 1e6, 1e-6)])
def test_each_lack_is_named_in_any_units(fault, units):
    arguments, lacking, message = FAULTS[fault]
    result = report(**arguments, units=units)
    assert result.required_rank - result.rank == lacking
    assert str(result).startswith("Not persistently")
    with pytest.raises(vc.ExcitationError, match=message):
        result.require()


@given(units=st.tuples(*[st.sampled_from([1e-6, 1e-3, 1, 1e6])] * 3))
def test_the_figures_do_not_depend_on_units(units):
    features = ["sin({a})", "{b}*{u}"]
    plain, scaled = report(features=features), report(features=features, units=units)
    assert list(scaled.shares.values()) == pytest.approx(list(plain.shares.values()))
    assert scaled.condition == pytest.approx(plain.condition)


def test_a_large_offset_alone_is_no_lack():
    assert report(a=A + 1e9).condition == pytest.approx(report().condition)


def test_rounding_does_not_hide_feedback():
    result = report(u=np.round(2 * A - B, 3))
    assert result.persistently_exciting
    assert "nearly linearly dependent in the log, as under feedback" in result.advice


def test_a_log_that_is_sampled_too_fast_is_told_to_decimate():
    disc = vc.plants.UnbalancedDisc(dt=0.0005)
    run = disc.simulate(disc.dt * np.arange(6000), vc.random_steps(6000, (-2, 2), 100, seed=0))
    data = vc.DataDictionary.from_response(run, states="theta").with_lags(1, 1)
    assert "sampled too fast" in data.excitation().advice
    assert not data.decimate(40).excitation().advice


def test_an_input_that_differs_only_between_experiments_is_constant():
    data = vc.DataDictionary(A, 0 * C, 1) + vc.DataDictionary(B, 0 * C + 1, 1)
    assert "is constant" in data.excitation().advice


@pytest.mark.parametrize(
    ("psi", "u", "message"),
    [
        (lambda x, *_: np.sin(x), 0 * C + 2, r"The input 'u\[0\]' is constant"),
        (lambda x, *_: np.sin(x), -A, "feedback without dither"),
        (lambda *_: 0.5, C, "scheduling variable that repeats"),
    ],
)
def test_each_lack_is_named_with_a_psi(psi, u, message):
    with pytest.raises(vc.ExcitationError, match=message):
        vc.DataDictionary(A, u, 1).excitation(vc.LPVEmbedding(psi, (-1, 1))).require()


def test_a_feature_that_is_undefined_on_the_log_is_named():
    with pytest.raises(vc.DataError, match=r"'sqrt\(x\[0\]\)' is not defined"):
        vc.DataDictionary(A, C, 1).excitation(
            vc.LPVEmbedding.from_features(["sqrt(x[0])"], {"x[0]": (1, 2)})
        )
