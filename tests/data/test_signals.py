import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import velocityctl as vc

GENERATORS = {
    "steps": vc.random_steps,
    "prbs": vc.prbs,
    "multisine": lambda n, limits, seed: vc.multisine(n, limits, 0.01, seed=seed),
}


@pytest.mark.parametrize("kind", GENERATORS)
@given(
    n=st.integers(20, 300),
    edges=st.lists(st.tuples(st.floats(-1e6, 1e6), st.floats(1e-3, 1e6)), min_size=1, max_size=3),
    seed=st.integers(0, 1000),
)
def test_signals_keep_their_limits_shape_and_seed(kind, n, edges, seed):
    limits = np.array([(low, low + width) for low, width in edges])
    u = GENERATORS[kind](n, limits, seed=seed)
    assert u.shape == (len(limits), n)
    assert ((limits[:, :1] <= u) & (u <= limits[:, 1:])).all()
    assert (np.ptp(u, axis=1) > 0.5 * np.ptp(limits, axis=1)).all()
    assert np.array_equal(u, GENERATORS[kind](n, limits, seed=seed))


@pytest.mark.parametrize("generator", [vc.random_steps, vc.prbs])
def test_levels_are_held(generator):
    (u,) = generator(103, (-1, 2), hold=5, seed=0)
    assert len(u) == 103
    changes = np.flatnonzero(np.diff(u)) + 1
    assert np.gcd.reduce(changes) == 5


@pytest.mark.parametrize("seed", range(3))
def test_prbs_has_the_autocorrelation_of_a_maximum_length_sequence(seed):
    (u,) = vc.prbs(127, (-1, 1), seed=seed)
    assert [u @ np.roll(u, shift) for shift in range(127)] == [127] + [-1] * 126


@pytest.mark.parametrize("kind", GENERATORS)
def test_several_inputs_are_independent_also_with_delays(kind):
    u = GENERATORS[kind](1000, [(-1, 1)] * 3, seed=1)
    delayed = np.vstack([np.roll(u, shift, axis=1) for shift in range(3)])
    correlation = np.corrcoef(delayed)
    other_input = np.subtract.outer(np.arange(9), np.arange(9)) % 3 != 0
    assert np.abs(correlation[other_input]).max() < (1e-12 if kind == "multisine" else 0.12)


def test_multisine_is_flat_in_its_band_and_empty_outside():
    (u,) = vc.multisine(1000, (0, 4), 0.01, band=(0.5, 5), seed=0)
    spectrum = np.abs(np.fft.rfft(u - u.mean()))
    assert spectrum[5:51] == pytest.approx(spectrum[5])
    assert np.delete(spectrum, range(5, 51)).max() < 1e-9
    assert (u.min(), u.max()) == (0, 4)


@pytest.mark.parametrize(("band", "most"), [(None, 1.35), ((0.5, 5), 1.65)])
def test_multisine_has_a_low_crest_factor(band, most):
    for seed in range(5):
        (u,) = vc.multisine(1000, (-1, 1), 0.01, band, seed)
        assert 1 / u.std() < most  # random phases give about 3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: vc.random_steps(0, (0, 1)), "n_samples"),
        (lambda: vc.random_steps(10.5, (0, 1)), "n_samples"),
        (lambda: vc.random_steps(10**9, (0, 1)), "a log may hold"),
        (lambda: vc.random_steps(10, 1), "low < high"),
        (lambda: vc.prbs(10, (1, -1)), "low < high"),
        (lambda: vc.prbs(10, (0, np.inf)), "NaN or inf"),
        (lambda: vc.prbs(10, (0, 1), hold=0), "hold"),
        (lambda: vc.prbs(10, (0, 1), seed="a"), "seed"),
        (lambda: vc.multisine(100, (0, 1), 0.01, (1, 60)), "50 Hz"),
        (lambda: vc.multisine(100, (0, 1), 0.01, (1.2, 1.8)), "Widen it"),
        (lambda: vc.multisine(100, (0, 1), 0), "dt"),
        (lambda: vc.minimum_length(["sin(x)"], 1, 1), "LPVEmbedding"),
        (lambda: vc.minimum_length(vc.LPVEmbedding.from_features(), 1, 1, lags=1), "pair"),
        (lambda: vc.minimum_length(vc.LPVEmbedding.from_features(), 0, 1), "at least one"),
        (lambda: vc.minimum_length(vc.LPVEmbedding.from_features(["sin(q)"]), 1, 1), "'q'"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(vc.DataError, match=message):
        call()


EMBEDDINGS = [
    vc.LPVEmbedding.from_features(),
    vc.LPVEmbedding.from_features(["sin(x[0])", "tanh(x[0] - u[0])"]),
    vc.LPVEmbedding(lambda x, u, x_prev, u_prev: np.cos(x[0] + x_prev[0]), [(-1, 1)]),
]


@pytest.mark.parametrize("embedding", EMBEDDINGS)
@given(n=st.integers(1, 3), m=st.integers(1, 2), lags=st.tuples(*[st.integers(0, 2)] * 2))
def test_the_minimum_length_is_tight(embedding, n, m, lags):
    length = vc.minimum_length(embedding, n, m, lags)
    x, u = np.split(np.random.default_rng(0).normal(size=(n + m, length)), [n])
    assert vc.DataDictionary(x, u, 1).with_lags(*lags).excitation(embedding)
    report = vc.DataDictionary(x[:, 1:], u[:, 1:], 1).with_lags(*lags).excitation(embedding)
    assert not report
    assert "at least 1 more" in report.advice


def test_the_disc_needs_six_samples_with_its_feature_and_eight_with_psi():
    disc = vc.plants.UnbalancedDisc()
    features = vc.LPVEmbedding.from_features(disc.features)
    for embedding, length in [(features, 6), (disc.paper_embedding(), 8)]:
        assert vc.minimum_length(embedding, disc.state_labels, disc.input_labels) == length
        u = vc.random_steps(length, (-10, 10), seed=0)
        run = disc.simulate(0.01 * np.arange(length), u, [1, 0])
        assert vc.DataDictionary.from_response(run).excitation(embedding)
