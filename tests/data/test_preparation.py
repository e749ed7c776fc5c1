import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, signal

from velocityctl import DataDictionary
from velocityctl.errors import DataError, DataWarning


def ramp(n=100, dt=0.1):
    return DataDictionary(np.arange(n), -np.arange(n), dt, ["y"], ["u"])


def test_crop_keeps_the_start_and_not_the_stop():
    assert ramp().crop(0.3, 0.7)["y"].tolist() == [3, 4, 5, 6]
    assert ramp().crop(9.7)["u"].tolist() == [-97, -98, -99]
    assert len(ramp().crop(stop=np.inf)) == 100


def test_crop_keeps_the_seams():
    log = (ramp(10) + ramp(10) + ramp(10)).crop(0.7, 1.3)
    assert (log.lengths, log["y"].tolist()) == ((3, 3), [7, 8, 9, 0, 1, 2])


@pytest.mark.parametrize("limits", [(5, 2), (20, 30), (-1, 2), ("1", 2), (np.nan, 1)])
def test_crop_refuses(limits):
    with pytest.raises(DataError, match="first sample"):
        ramp().crop(*limits)


@given(st.lists(st.floats(-0.49, 0.49), min_size=2, max_size=80), st.sampled_from([2 * np.pi, 360]))
def test_unwrap_undoes_wrapping(steps, period):
    angle = np.cumsum([0, *steps]) * period
    wrapped = (angle + period / 2) % period - period / 2
    log = DataDictionary(wrapped, wrapped, 1, ["th"], ["u"]).unwrap("th", period)
    np.testing.assert_allclose(log["th"], angle, atol=1e-9)
    np.testing.assert_array_equal(log["u"], wrapped)


def test_unwrap_refuses_degrees_with_the_default_period():
    with pytest.raises(DataError, match="period=360"):
        DataDictionary([358, 359, 0, 1], np.zeros(4), 1, ["th"]).unwrap("th")


@pytest.mark.parametrize(
    "step", [lambda d: d.crop(1, 8), lambda d: d.unwrap("y"), lambda d: d.decimate(3)]
)
def test_lags_and_notes_are_kept(step):
    log = ramp()
    log.notes = ("a note",)
    result = step(log.with_lags(2, 1))
    assert result.digest() == step(log).with_lags(2, 1).digest()
    assert result.notes == ("a note",)


@pytest.mark.parametrize("hold", [1, 10, 35])
def test_decimation_keeps_a_linear_plant(hold):
    generator = np.array([[0, 1, 0], [-128, -1.3, 28], [0, 0, 0]])
    fast, slow = (linalg.expm(generator * dt)[:2] for dt in (0.0025, 0.025))
    u = np.repeat(np.random.default_rng(0).normal(size=6000 // hold), hold)
    x = signal.dlsim((fast[:, :2], fast[:, 2:], np.eye(2), np.zeros((2, 1)), 1), u)[1].T
    log = DataDictionary(x, u, 0.0025).decimate(10)
    regressors = np.vstack([log.states, log.inputs])[:, :-1]
    fitted = np.linalg.lstsq(regressors.T, log.states[:, 1:].T)[0].T
    assert log.dt == 0.025
    np.testing.assert_allclose(fitted, slow, rtol=0.01)


@given(st.integers(2, 12), st.floats(1.0, 1.99))
def test_decimation_does_not_alias(factor, nyquists):
    k = np.arange(60 * factor)
    tone = 5 + np.cos(np.pi * nyquists * k / factor)
    log = DataDictionary(tone, tone, 1).decimate(factor)
    np.testing.assert_allclose([log.states, log.inputs], 5, atol=1e-3)


def test_decimation_drops_the_edges_and_averages_the_input():
    log = ramp().decimate(4)
    np.testing.assert_allclose(log["y"], np.arange(24, 73, 4))
    np.testing.assert_allclose(log["u"], -log["y"] - 1.5)


def test_decimation_reports_what_it_cannot_do():
    with pytest.warns(DataWarning, match="leaves out 1 experiment"):
        assert (ramp(100) + ramp(27) + ramp(28)).decimate(2).lengths == (38, 2)
    with pytest.warns(DataWarning, match="unwrap it first"):
        DataDictionary(np.arange(500) % 360, np.zeros(500), 1).decimate(2)
    with pytest.raises(DataError, match="at least 140"):
        ramp().decimate(10)
    with pytest.raises(DataError, match="whole number"):
        ramp().decimate(2.5)
