import io
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.text import Text

import velocityctl as vc
from velocityctl.plots._traces import thinned

DISC = vc.plants.UnbalancedDisc()
TIME = np.arange(0, 1, DISC.dt)

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def data():
    return DISC.experiment(150) + DISC.experiment(100, seed=1)


@pytest.fixture(scope="module")
def design(data):
    embedding = vc.LPVEmbedding.from_features(["sin(theta)"], {"omega": (-20, 20)})
    return vc.VelocitySynthesizer(embedding, Q=1, R=2, track="theta").synthesize(data)


def words(figure):
    """Render the figure, and return all its text."""
    figure.savefig(io.BytesIO(), dpi=30)
    return "\n".join(text.get_text() for text in figure.findobj(Text))


@given(st.integers(1, 30_000), st.integers(0, 2**32 - 1))
def test_thinning_keeps_the_peaks_and_the_ends(n, seed):
    values = np.random.default_rng(seed).standard_cauchy(n)
    time, kept = thinned(np.arange(n), values)
    assert len(kept) <= 3002
    assert (kept.min(), kept.max(), time[0], time[-1]) == (values.min(), values.max(), 0, n - 1)
    assert (np.diff(time) > 0).all()
    assert (values[time] == kept).all()


def test_the_log_is_drawn_with_a_break_at_each_seam(data, design):
    figure = vc.plots.log(data, design)
    drawn = figure.axes[0].lines[0].get_ydata()
    assert np.flatnonzero(np.isnan(drawn)).tolist() == [150]
    assert np.delete(drawn, 150) == pytest.approx(data["theta"])
    assert "in 2 experiments" in words(figure)
    assert len(figure.axes) == 3 + 2


def test_a_long_log_is_thinned_without_losing_a_spike():
    states = np.zeros(1_000_000)
    states[654_321] = 7.0
    whole, _, close_up, _ = vc.plots.log(vc.DataDictionary(states, -states, 0.001)).axes
    assert len(whole.lines[0].get_ydata()) <= 3002
    assert whole.lines[0].get_ydata().max() == close_up.lines[0].get_ydata().max() == 7.0


def test_coverage_counts_the_samples_outside_the_region(data, design):
    share = np.mean(np.abs(data["omega"]) > 20)
    assert share > 0
    region, slope = (panel.get_title() for panel in vc.plots.coverage(design, data).axes)
    assert region.endswith(f"{100 * share:.3g}% outside")
    assert slope.endswith("none outside")


def test_gains_shows_the_designs_gain_and_poles(design):
    figure = vc.plots.gains(design)
    p, gain = figure.axes[0].lines[0].get_data()
    assert (p[0], p[-1]) == pytest.approx((-1, 1))
    assert gain[-1] == pytest.approx(design.gain([1.0])[0, 0])
    assert figure.axes[3].collections[0].get_offsets()[-3:, 0].data == pytest.approx(
        design.poles([1.0]).real
    )


def test_storage_tells_saturation_and_rises(design):
    miswired = vc.plants.UnbalancedDisc(Km=-5.0)
    with pytest.warns(vc.CertificateWarning):
        run = vc.closed_loop(miswired, vc.RealizedController(design, (-30, 30))).simulate(TIME, 1.0)
    text = words(vc.plots.storage(design, run))
    assert "not certified: saturated" in text
    assert "rose at" in text


def test_storage_of_a_loop_at_rest(design):
    run = vc.closed_loop(DISC, vc.RealizedController(design)).simulate(TIME, 0.0)
    assert "rose at" not in words(vc.plots.storage(design, run))


def test_summary_holds_the_certificate_and_survives_impossible_limits(data, design):
    text = words(vc.plots.summary(design, data, input_limits=(20, 30)))
    assert str(design) in text
    assert "no equilibrium" in text


def test_a_plain_psi_with_a_polytope(data):
    def psi(x, u, x_prev, u_prev):
        return [*DISC.paper_embedding().psi(x, u, x_prev, u_prev), np.tanh(x[1] / 9)]

    embedding = vc.LPVEmbedding(psi, vertices=[[-1, -1], [1, -1], [1, 1], [-1, 0]])
    design = vc.VelocitySynthesizer(embedding, Q=1, R=2, track="theta").synthesize(data)
    assert "% outside the whole set" in words(vc.plots.coverage(design, data))
    assert "p[1]" in words(vc.plots.gains(design))


def test_names_stay_text_for_a_linear_plant_of_one_state():
    names = [r"$\bad{$"], ["_u$"]
    inputs = vc.random_steps(60, (-1, 1), seed=0)[0]
    states = np.convolve(inputs, 0.5 ** np.arange(60))[:59]
    data = vc.DataDictionary(np.append(0, states), inputs, 1.0, *names)
    design = vc.VelocitySynthesizer(vc.LPVEmbedding.from_features()).synthesize(data)
    for figure in (
        vc.plots.summary(design, data),
        vc.plots.coverage(design, data),
        vc.plots.gains(design),
    ):
        assert r"\$\bad{\$" in words(figure)


def test_many_signals_go_into_lanes_and_a_matrix():
    chain = vc.plants.PendulumChain(3)
    data = chain.experiment(200)
    embedding = vc.LPVEmbedding.from_features(chain.features)
    design = vc.VelocitySynthesizer(embedding, track=chain.track, gain="constant").synthesize(data)
    (lanes,) = vc.plots.log(data).axes
    assert [label.get_text() for label in lanes.get_yticklabels()] == data.labels
    assert vc.plots.gains(design).axes[0].images[0].get_array().data == pytest.approx(
        design.gain().T
    )
    scheduled = replace(design, gains=design.gains + 1)
    assert "Largest change across p" in words(vc.plots.gains(scheduled))


def test_the_wrong_argument_gets_one_clear_error(data, design):
    other = vc.DataDictionary(data.states, data.inputs, data.dt, ["a", "b"], ["u"])
    for call, message in [
        (lambda: vc.plots.log(design), "data must be a DataDictionary"),
        (lambda: vc.plots.log(other, design), "same names"),
        (lambda: vc.plots.coverage(data, design), "design must be a VelocityDesign"),
        (lambda: vc.plots.gains(data), "design must be a VelocityDesign"),
        (lambda: vc.plots.summary(design, data, (3, -3)), "low < high"),
        (lambda: vc.plots.storage(design, data), "response must be a TimeResponseData"),
        (lambda: vc.plots.storage(design, DISC.simulate(TIME)), "lacks 'theta_ref'"),
    ]:
        with pytest.raises(vc.DataError, match=message):
            call()
    assert not plt.get_fignums()


def test_storage_of_a_run_that_diverges(design):
    loop = vc.closed_loop(vc.plants.UnbalancedDisc(Km=-500.0), vc.RealizedController(design))
    with pytest.warns(vc.CertificateWarning):
        run = loop.simulate(np.arange(0, 10, DISC.dt), 1.0)
    assert "which diverged" in words(vc.plots.storage(design, run))
