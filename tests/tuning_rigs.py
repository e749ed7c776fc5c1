"""Plants with known equations, logged with noise, and loops closed around them."""

import functools
from collections import deque
from typing import NamedTuple

import numpy as np

import velocityctl as vc


class Lagging(NamedTuple):
    """First-order lags in series behind a dead time, all in samples; `bend` acts on the input."""

    times: tuple = (20.0, 8.0)
    delay: int = 5
    noise: float = 0.3
    bend: object = None

    def start(self, level=50.0):
        """Return the plant, at rest under this input, as a function from u[k] to y[k+1]."""
        bend = self.bend or (lambda u: u)
        x, queue = [bend(level)] * len(self.times), deque([level] * self.delay)

        def advance(u):
            queue.append(u)
            drive = bend(queue.popleft())
            for i, time in enumerate(self.times):
                drive, x[i] = x[i], x[i] + (1 - np.exp(-1 / time)) * (drive - x[i])
            return x[-1]

        return advance

    def log(self, n=1500, hold=20, seed=0):
        rng, plant = np.random.default_rng(seed), self.start()
        u = vc.random_steps(n, (10, 90), hold, rng).ravel()
        y = np.array([self.start()(50.0), *map(plant, u[:-1])])
        return vc.DataDictionary(y + self.noise * rng.standard_normal(n), u, 1.0, ["y"], ["u"])

    def run(self, step, every=1, length=300, moves=(65.0, 35.0), load=-10.0):
        """Return the true errors and the inputs, with a row for each move and one for a load."""
        rng, plant, y = np.random.default_rng(1), self.start(), self.start()(50.0)
        errors, inputs = np.zeros((2, len(moves) + 1, length))
        for i, r in enumerate([*moves, moves[-1]]):
            for k in range(length):
                if not (i * length + k) % every:
                    u = float(np.ravel(step(y + self.noise * rng.standard_normal(), r))[0])
                errors[i, k], inputs[i, k] = y - r, u
                y = plant(u + load * (i == len(moves)))
        return errors, inputs

    def closed(self, controller, **options):
        controller.reset(self.start()(50.0), 50.0)
        return self.run(controller.step, round(controller.dt), **options)

    def simc(self):
        """Skogestad's PI for the true plant, by the half rule."""
        longest, *rest = sorted(self.times, reverse=True)
        lag = longest + sum(rest[:1]) / 2
        late = self.delay + sum(rest) - sum(rest[:1]) / 2 + len(self.times) - 0.5
        gain, reset, integral = lag / (2 * late), min(lag, 8 * late), [50.0]

        def step(y, r):
            u = integral[0] + gain * (r - y)
            integral[0] += (0 <= u <= 100) * gain / reset * (r - y)
            return np.clip(u, 0, 100)

        return step


HEATER = Lagging()


@functools.cache
def tuned_heater(speed=1.0):
    return vc.tune(HEATER.log(), input_limits=(0, 100), speed=speed)


def noisy_log(plant, inputs, noise, start=0.0, seed=0):
    inputs = np.atleast_2d(inputs)
    states = plant.simulate(plant.dt * np.arange(inputs.shape[1]), inputs, start).states
    states = states + np.random.default_rng(seed).normal(0, noise, states.T.shape).T
    return vc.DataDictionary(states, inputs, plant.dt, plant.state_labels, plant.input_labels)


def final_state(plant, controller, reference, seconds, start=0.0):
    loop = vc.closed_loop(plant, controller)
    times = np.arange(0, seconds, plant.dt)
    return loop.simulate(times, reference, start, warn=False).outputs[:, -1]
