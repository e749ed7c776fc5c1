"""Oracles that know the plant's equations, and plants to try them on."""

import numpy as np

import velocityctl as vc

DISC = vc.plants.UnbalancedDisc()
SINE = vc.LPVEmbedding.from_features(["sin(theta)"])


class Map(vc.NLSystem):
    def __init__(self, f, states=1, inputs=1, params=None, dt=0.1):
        super().__init__(states, inputs, dt, params)
        self.f = f

    def update(self, x, u, params):
        return self.f(x, u, **params)


def linear(A, B):
    A, B = np.array(A, float), np.array(B, float)
    return Map(lambda x, u: A @ x + B @ u, len(A), B.shape[1])


def log_of(plant, inputs, initial_state=0.0):
    time = np.arange(np.shape(inputs)[-1]) * plant.dt
    return vc.DataDictionary.from_response(plant.simulate(time, inputs, initial_state))


def short_runs(plant, rng, count=12, size=1.0):
    """Runs of four samples from random states, which stay bounded on an unstable plant too."""
    size = np.broadcast_to(size, plant.nstates + plant.ninputs)
    x, u = np.split(size, [plant.nstates])
    return sum(
        log_of(plant, u[:, None] * rng.uniform(-1, 1, (len(u), 4)), x * rng.uniform(-1, 1, len(x)))
        for _ in range(count)
    )


def noisy(data, sizes, rng, uniform=False):
    draw = (lambda shape: rng.uniform(-1, 1, shape)) if uniform else rng.standard_normal
    return data.with_runs([(x + np.c_[sizes] * draw(x.shape), u) for x, u in data.runs()])


def distance_in_set(plants, theta):
    """How far the furthest row of Θ is from the centre, where 1 is the edge of its ellipsoid."""
    return max(
        np.linalg.norm(np.linalg.lstsq(block.shape.T, theta[row] - plants.theta[row])[0]) / radius
        for block in plants.uncertainty
        for row, radius in zip(block.rows, block.radii, strict=True)
    )


def embedding_of(plant):
    return vc.LPVEmbedding.from_features(plant.features, plant.region)


def design_for(plant, n_samples=300, **options):
    options.setdefault("track", plant.track)
    synthesizer = vc.VelocitySynthesizer(embedding_of(plant), **options)
    return synthesizer.synthesize(plant.experiment(n_samples))


def worst_excess(design, plant, low, high, pairs=300, decay=1.0):
    """The largest (V⁺ − decay² V + stage cost) / V between random pairs of true samples.

    The certificate says that it is negative. The plant is only ever stepped, never factorised.
    """
    rng, n = np.random.default_rng(0), plant.nstates
    tracked = [plant.state_labels.index(name) for name in design.track]
    controller = vc.RealizedController(design)
    worst, checked = -np.inf, 0
    for _ in range(pairs):
        before = rng.uniform(low, high, n + plant.ninputs)
        x_prev, u_prev = before[:n], before[n:]
        # Directions that are even in the storage's own metric, from near to far.
        z = np.linalg.solve(np.linalg.cholesky(design.P).T, rng.normal(size=len(design.P)))
        width = np.broadcast_to(np.subtract(high, low), before.shape)[:n]
        z *= 10 ** rng.uniform(-3, -0.3) / np.abs(z[:n] / width).max()
        x = x_prev + z[:n]
        controller.reset(x_prev, u_prev)
        u = controller.step(x, x_prev[tracked] + z[n:])
        if controller.status:
            continue
        following = plant.dynamics(0, x, u) - plant.dynamics(0, x_prev, u_prev)
        following = np.append(following, z[n:] - z[tracked])
        stage = z @ design.Q @ z + (u - u_prev) @ design.R @ (u - u_prev)
        storage = z @ design.P @ z
        worst = max(worst, (following @ design.P @ following + stage) / storage - decay**2)
        checked += 1
    assert checked > pairs / 5
    return worst


def storage_along(design, response, reference):
    """zᵀPz from the second sample of a closed-loop run on."""
    x = response.y[: len(design.state_labels)]
    tracked = [design.state_labels.index(name) for name in design.track]
    z = np.vstack([np.diff(x), np.c_[np.atleast_1d(reference)] - x[tracked, :-1]])
    return np.einsum("ik,ij,jk->k", z, design.P, z)
