"""Eighteen plants from the literature and from other packages, logged as in a lab.

gymnasium and tclab are imported only by the plants that use them, and run their own equations. The
reactor's parameters were checked against pc-gym. The others follow their `source` but were not
checked against it. Sample times, noise, logs and moves are chosen. Times are in seconds.

`ph` is a trap: its gain changes sharply near pH 8, and no polynomial describes it. A slow
controller, or a refusal, is right.
"""

from __future__ import annotations

import contextlib
import functools
import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np


@dataclass(frozen=True)
class Plant:
    name: str
    source: str
    dt: float
    advance: Callable  # (x, u, dt) -> x, with u held
    x0: Sequence[float]  # at rest under u0, where the test starts
    u0: Sequence[float]
    sensors: dict  # name -> (standard deviation, quantisation step)
    limits: dict  # input name -> (low, high)
    track: Sequence[str]
    moves: Sequence  # set-points, each held for `hold`; then `load` is added to the input
    hold: float
    load: Sequence[float]
    baseline: Callable  # (plant, y, u) -> control(y, r)
    log_time: float
    log_hold: float  # of the random input steps, or of the dither
    log_levels: Sequence  # (low, high) of those steps, for each input
    log_control: Callable | None = None  # as `baseline`, for a log under feedback
    log_references: Sequence = ()  # (low, high) of its random set-points, held for hold / 2
    log_x0: Sequence[float] | None = None
    features: Sequence[str] = ()
    region: dict = field(default_factory=dict)
    lags: tuple[int, int] = (0, 0)
    delay: float = 0.0  # of the input; the inputs on their way are the tail of x
    output: Callable | None = None  # x -> true measured signals; by default the first states
    broken: Callable = lambda x: False  # the ball has dropped, the pole has fallen

    def samples(self, seconds):
        return round(seconds / self.dt)

    @property
    def tracked(self):
        return [list(self.sensors).index(name) for name in self.track]

    def clip(self, u):
        return np.clip(u, *np.array(list(self.limits.values()), float).T)

    def start(self, x=None):
        return np.append(self.x0 if x is None else x, np.tile(self.u0, self.samples(self.delay)))

    def step(self, x, u):
        n, m, queue = len(self.x0), len(self.u0), np.append(x[len(self.x0) :], u)
        return np.append(self.advance(x[:n], queue[:m], self.dt), queue[m:])

    def truth(self, x):
        return np.array(self.output(x) if self.output else x[: len(self.sensors)], float)

    def measure(self, x, rng):
        sigma, quantum = np.array(list(self.sensors.values()), float).T
        y = self.truth(x) + sigma * rng.standard_normal(len(sigma))
        return np.where(quantum > 0, quantum * np.round(y / np.where(quantum > 0, quantum, 1)), y)

    def log(self, seed=0):
        """Return (measured signals, applied inputs) of one run in a lab."""
        rng, n = np.random.default_rng(seed), self.samples(self.log_time)

        def steps(ranges, hold):
            hold = max(self.samples(hold), 1)
            levels = rng.uniform(*np.array(ranges, float).T, (n // hold + 1, len(ranges)))
            return np.repeat(levels, hold, axis=0)[:n]

        u, x, y = steps(self.log_levels, self.log_hold), self.start(self.log_x0), []
        if self.log_control:
            control, r = self.log_control(self), steps(self.log_references, self.hold / 2)
        for k in range(n):
            y.append(self.measure(x, rng))
            if self.log_control:
                u[k] = self.clip(u[k] + control(y[k], r[k]))
            x = self.step(x, u[k])
            if self.broken(x):
                raise RuntimeError(f"{self.name} broke at sample {k} of the log")
        return np.array(y).T, u.T


def ode(f, substeps=4):
    """RK4 with the input held."""

    def advance(x, u, dt):
        h = dt / substeps
        for _ in range(substeps):
            a = np.array(f(x, u))
            b = np.array(f(x + h / 2 * a, u))
            c = np.array(f(x + h / 2 * b, u))
            x = x + h / 6 * (a + 2 * b + 2 * c + np.array(f(x + h * c, u)))
        return x

    return advance


# Baselines. Each is a factory (plant, y, u) -> control(y, r), started at rest at (x0, u0).


def pid(kp, ti, td=0.0, pairing=None):
    """One loop for each tracked signal; filtered derivative on y; conditional integration."""

    def make(plant, *_):
        loops, dt = pairing or list(range(len(plant.track))), plant.dt
        integral = np.array(plant.u0, float)[loops]
        slow, lag = plant.truth(plant.start())[plant.tracked], td / 8 + dt

        def control(y, r):
            y, u = y[plant.tracked], np.array(plant.u0, float)
            rate = (y - slow) / lag
            slow[:] += dt * rate
            u[loops] = integral + kp * (r - y - td * rate)
            integral[:] += (plant.clip(u) == u)[loops] * dt * np.divide(kp, ti) * (r - y)
            return plant.clip(u)

        return control

    return make


def simc(size, pairing=None):
    """Skogestad's PI from a noisy step test of each loop, read by the two-point method."""

    def make(plant, *_):
        rng, n, gains, times = np.random.default_rng(7), plant.samples(plant.hold), [], []
        for i, j in zip(plant.tracked, pairing or range(len(plant.track)), strict=True):
            x, u, y = plant.start(), plant.u0 + size * np.eye(len(plant.u0))[j], []
            for _ in range(n):
                y.append(plant.measure(x, rng)[i] - plant.truth(plant.start())[i])
                x = plant.step(x, u)
            final = np.mean(y[-n // 5 :])
            t28, t63 = (plant.dt * np.sum(np.array(y) / final < share) for share in (0.283, 0.632))
            tau = 1.5 * (t63 - t28)
            theta = max(t63 - tau, plant.dt)
            span = theta + max(theta, tau / 5)  # tau_c = theta, but at most 5 times the open loop
            gains.append(tau * size / final / span)
            times.append(min(tau, 4 * span))
        return pid(np.array(gains), np.array(times), pairing=pairing)(plant)

    return make


def lqi(reset_time, effort=1.0):
    """LQI on a least-squares linear model of the log, with Bryson's weights from its spreads."""

    def make(plant, y, u):
        (n, m), tracked, sy, su = (len(y), len(u)), plant.tracked, y.std(1), u.std(1)
        ys, us = (y.T - y.mean(1)) / sy, (u.T - u.mean(1)) / su
        theta = np.linalg.lstsq(np.hstack([ys, us])[:-1], ys[1:], rcond=None)[0].T
        A, B = np.eye(n + len(tracked)), np.zeros((n + len(tracked), m))
        A[:n, :n], B[:n] = theta[:, :n], theta[:, n:]
        A[n:, :n] = np.eye(n)[tracked] * plant.dt / reset_time
        P = Q = np.diag([1.0 if i in tracked or i >= n else 0.1 for i in range(len(A))])
        for _ in range(5000):
            K = np.linalg.solve(effort * np.eye(m) + B.T @ P @ B, B.T @ P @ A)
            P = Q + effort * K.T @ K + (A - B @ K).T @ P @ (A - B @ K)
        before, last = plant.truth(plant.start()), np.array(plant.u0, float)

        def control(y, r):
            error = (before[tracked] - r) / sy[tracked] * plant.dt / reset_time
            last[:] = plant.clip(last - su * (K @ np.append((y - before) / sy, error)))
            before[:] = y
            return last.copy()

        return control

    return make


def ipd(kp, kd, ki):
    """Integral action on the error, and P and D on a measured position and speed."""

    def make(plant, *_):
        before, last = plant.truth(plant.start()), np.array(plant.u0, float)

        def control(y, r):
            last[:] = plant.clip(last - np.dot([kp, kd], y - before) + ki * plant.dt * (r - y[0]))
            before[:] = y
            return last.copy()

        return control

    return make


def state_feedback(gain):
    """u = gain (y − r), where r sets the first signal."""
    return lambda plant, *_: lambda y, r: np.array([np.dot(gain, y) - gain[0] * r[0]])


# Imported simulators.


@functools.cache
def _gym(name):
    import gymnasium

    return gymnasium.make(name).unwrapped


def _pendulum(x, u, dt):
    env = _gym("Pendulum-v1")
    env.state, env.dt = np.array(x), dt
    env.step(u)
    return env.state


def _cartpole(x, u, dt):
    env = _gym("CartPole-v1")
    env.state, env.tau, env.force_mag, env.steps_beyond_terminated = x, dt, u[0], None
    env.step(1)
    return env.state


@functools.cache
def _lab():
    import tclab

    with contextlib.redirect_stdout(io.StringIO()):
        return tclab.TCLabModel(synced=False)


def _tclab(x, u, dt):
    lab = _lab()
    lab._T1, lab._T2, lab._H1, lab._H2 = x
    lab.Q1(u[0]), lab.Q2(u[1] if len(u) > 1 else 0)
    lab.tlast = 0.0
    lab.update(dt)
    return np.array([lab._T1, lab._T2, lab._H1, lab._H2])


# Published equations.


def _cstr(x, u):
    ca, temperature = x
    rate = 7.2e10 * np.exp(-8750 / temperature) * ca
    heat = 350 - temperature + 5e4 / 239 * rate + 5e4 / 23900 * (u[0] - temperature)
    return [(1 - ca - rate) / 60, heat / 60]


def _cstr_at(temperature):
    ca = 1 / (1 + 7.2e10 * np.exp(-8750 / temperature))
    coolant = -_cstr([ca, temperature], [0])[1] * 60 * 23900 / 5e4
    return {"x0": [ca, temperature], "u0": [coolant]}


def _tanks(name, split, pumps, volts, measured, **rest):
    outlet, area = np.array([0.071, 0.057, 0.071, 0.057]), np.array([28, 32, 28, 32])
    (g1, g2), (k1, k2) = split, pumps
    feed = np.array([[g1 * k1, 0], [0, g2 * k2], [0, (1 - g2) * k2], [(1 - g1) * k1, 0]])
    falls = np.eye(4, k=2)

    def flow(h, v):
        out = outlet * np.sqrt(2 * 981 * np.maximum(h, 0))
        return (feed @ v + falls @ out - out) / area

    x0 = ((np.eye(4) + falls) @ feed @ [volts, volts] / outlet) ** 2 / (2 * 981)
    levels = ["h1", "h2", "h3", "h4"][:measured]
    region = {"h1": (4, 20), "h2": (4, 20), "h3": (0.4, 10), "h4": (0.4, 10)}
    return Plant(
        name, "Johansson 2000, IEEE TCST 8(3)", 3.0, ode(flow, 2), x0, [volts, volts],
        sensors=dict.fromkeys(levels, (0.05, 0)), limits={"v1": (0, 10), "v2": (0, 10)},
        track=["h1", "h2"], moves=x0[:2] + np.array([[2, 1], [-3, -3], [-4, -5], [0, 0]]),
        load=[-0.4, 0], log_time=3600, log_hold=60, log_levels=[(1.8, 4.2)] * 2,
        features=[f"sqrt({h})" for h in levels], region={h: region[h] for h in levels},
        lags=(0, 0) if measured == 4 else (1, 1), **rest,
    )  # fmt: skip


def _dead_time(order, delay):
    def lags(x, u):
        return [(u[0] - x[0]) / 20] if order == 1 else [(x[1] - x[0]) / 20, (u[0] - x[1]) / 8]

    return Plant(
        f"{'fs'[order - 1]}opdt{delay}", "unit gain, lags of 20 s (and 8 s); chosen", 1.0,
        ode(lags, 2), [50.0] * order, [50.0], sensors={"y": (0.3, 0)}, limits={"u": (0, 100)},
        track=["y"], moves=[70, 30, 45, 60], hold=250 + 8 * delay, load=[-10], baseline=simc(20),
        log_time=2000, log_hold=20, log_levels=[(10, 90)], delay=delay,
        lags=(order - 1, order - 1 + delay),
    )  # fmt: skip


def _motor(x, u, dt):
    """Angle, speed, and the angle a sample ago. The shaft sticks below the Coulomb torque."""
    angle, speed, h = x[0], x[1], dt / 25
    for _ in range(25):
        free = speed + h * 0.042 * (u[0] - 0.042 * speed) / 8.4 / 2.09e-5
        after = np.sign(free) * max(abs(free) - h * 1e-3 / 2.09e-5, 0)
        angle, speed = angle + h * (speed + after) / 2, after
    return np.array([angle, speed, x[0]])


def _maglev(x, u):
    return [x[1], 9810 - 1e9 * 6.5308e-5 * u[0] ** 2 / (2 * 0.068 * x[0] ** 2)]  # millimetres


def _arm(x, u):
    q1, q2, w1, w2 = x
    c, s, tip = 0.084 * np.cos(q2), 0.084 * np.sin(q2), 9.81 * 0.186 * np.sin(q1 + q2)
    a = u[0] + s * (2 * w1 + w2) * w2 - 9.81 * 3.921 * np.sin(q1) - tip - 2.288 * w1
    b = u[1] - s * w1**2 - tip - 0.175 * w2
    m11, m12, m22 = 2.351 + 2 * c, 0.102 + c, 0.102
    det = m11 * m22 - m12**2
    return [w1, w2, (m22 * a - m12 * b) / det, (m11 * b - m12 * a) / det]


def _car(x, u):
    torque = 190 * (1 - 0.4 * (12 * x[0] / 420 - 1) ** 2)
    return [(12 * torque * u[0] - 1600 * 9.8 * 0.01 - 0.5 * 1.3 * 0.32 * 2.4 * x[0] ** 2) / 1600]


_STREAMS = np.array([[3e-3, -3e-2, -3.05e-3], [0, 3e-2, 5e-5]])  # acid, buffer, base
_PH = np.linspace(1, 13, 2401)
_CHARGE = (1 + 2 * 10 ** (_PH - 10.25)) / (1 + 10 ** (6.35 - _PH) + 10 ** (_PH - 10.25))
_WATER = 10 ** (_PH - 14) - 10**-_PH


def _invariants(x, u):
    return (_STREAMS - x[:, None]) @ [16.6, 0.55, u[0]] / 2900


# fmt: off
_COUNT = 2 * np.pi / 2048
pendulum = Plant(
    "pendulum", "gymnasium Pendulum-v1, hanging", 0.05, _pendulum, [np.pi, 0], [0.0],
    sensors={"theta": (0.005, 0), "omega": (0.03, 0)}, limits={"u": (-2, 2)}, track=["theta"],
    moves=np.pi + np.array([0.25, -0.25, 0.1, 0]), hold=8, load=[0.4], baseline=lqi(0.1, 0.1),
    log_time=60, log_hold=0.25, log_levels=[(-1, 1)], log_x0=[np.pi, 0], features=["sin(theta)"],
)
pendulum_up = replace(
    pendulum, name="pendulum-up", source="gymnasium Pendulum-v1, upright from a hanging log",
    x0=[0.0, 0.0], moves=[0.15, -0.15, 0.05, 0], baseline=ipd(20.0, 3.0, 30.0),
    broken=lambda x: abs(x[0]) > 40,
)
tclab1 = Plant(
    "tclab1", "tclab.TCLabModel, heater 2 off", 5.0, _tclab, [21.0] * 4, [0.0],
    sensors={"T1": (0.043, 0.3223)}, limits={"Q1": (0, 100)}, track=["T1"], moves=[40, 60, 35, 50],
    hold=900, load=[-15], baseline=simc(50), log_time=3600, log_hold=100, log_levels=[(0, 100)],
    lags=(1, 1),
)
cstr = Plant(
    "cstr", "Seborg et al., example 2.5 (as in pc-gym); cold branch", 3.0, ode(_cstr),
    **_cstr_at(317.0), sensors={"Ca": (0.002, 0), "T": (0.1, 0)}, limits={"Tc": (250, 350)},
    track=["T"], moves=[325, 310, 330, 320], hold=360, load=[4], baseline=simc(4), log_time=7200,
    log_hold=45, log_levels=[(280, 303)], features=["Ca*exp(-8750/T)"],
    region={"Ca": (0.75, 1), "T": (300, 335)}, broken=lambda x: not x[1] < 420,
)
_MINIMUM, _NON_MINIMUM = ((0.7, 0.6), (3.33, 3.35), 3.0), ((0.43, 0.34), (3.14, 3.29), 3.15)
tanks = [
    _tanks("tank4-mp", *_MINIMUM, 4, hold=450, baseline=lqi(20)),
    _tanks("tank2-mp", *_MINIMUM, 2, hold=450, baseline=simc(0.5)),
    _tanks("tank2-nmp", *_NON_MINIMUM, 2, hold=1500, baseline=simc(0.5, [1, 0])),
]
motor_position = Plant(
    "motor-pos", "Quanser QUBE-Servo 2 with disc; Coulomb torque of 1 mNm chosen", 0.005, _motor,
    [0.0] * 3, [0.0], sensors={"theta": (0, _COUNT)}, limits={"V": (-10, 10)}, track=["theta"],
    moves=[1, -2, 3, 2.5], hold=1.5, load=[1], baseline=pid(7.5, 0.3, 0.04), log_time=20,
    log_hold=0.1, log_levels=[(-5, 5)], lags=(1, 1), features=["tanh((theta - theta_lag1)/0.005)"],
)
maglev = Plant(
    "maglev", "Quanser MAGLEV with an ideal current loop; gap in mm", 0.002, ode(_maglev, 2),
    [7.0, 0.0], [7e-3 * np.sqrt(2 * 0.068 * 9.81 / 6.5308e-5)], sensors={"x": (0.02, 0)},
    limits={"i": (0, 3)}, track=["x"], moves=[8, 6.5, 5.5, 7], hold=1.5, load=[0.05],
    baseline=pid(-0.45, 0.15, 0.014), log_control=pid(-0.45, 0.15, 0.014), log_time=20,
    log_references=[(6, 8)], log_hold=0.01, log_levels=[(-0.15, 0.15)], lags=(1, 1),
    features=["i**2/x**2", "i_lag1**2/x_lag1**2"], region={"x": (5, 9), "i": (0.5, 1.6)},
    broken=lambda x: not 1 < x[0] < 14,
)
cartpole = Plant(
    "cartpole", "gymnasium CartPole-v1 with a continuous force", 0.02, _cartpole, [0.0] * 4, [0.0],
    sensors={"x": (0.005, 0), "v": (0.01, 0), "theta": (0.001, 0), "omega": (0.01, 0)},
    limits={"F": (-10, 10)}, track=["x"], moves=[0.5, -0.5, 1, 0], hold=10, load=[1],
    baseline=lqi(1.0), log_control=state_feedback([3, 4.5, 42, 11]), log_references=[(-1, 1)],
    log_time=60, log_hold=0.1, log_levels=[(-3, 3)],
    features=["sin(theta)", "F*cos(theta)", "omega**2*sin(theta)"],
    region={"theta": (-0.21, 0.21), "omega": (-1.5, 1.5), "F": (-10, 10)},
    broken=lambda x: abs(x[2]) > 0.8 or abs(x[0]) > 2.4,
)
arm = Plant(
    "arm", "Reyes and Kelly 1997, direct-drive arm, viscous friction only", 0.01, ode(_arm, 2),
    [0.0] * 4, [0.0, 0.0],
    sensors={"q1": (0.002, 0), "q2": (0.002, 0), "w1": (0.02, 0), "w2": (0.04, 0)},
    limits={"t1": (-150, 150), "t2": (-15, 15)}, track=["q1", "q2"], hold=4, load=[5, 0.5],
    moves=[[0.5, 0.5], [1.2, -0.5], [-0.6, 1.2], [0.3, 0]], baseline=lqi(0.2, 0.1), log_time=40,
    log_control=pid(np.array([100.0, 6.0]), 1.0, 0.2), log_references=[(-1.3, 1.3)] * 2,
    log_hold=0.1, log_levels=[(-15, 15), (-1.5, 1.5)],
    features=["sin(q1)", "sin(q1 + q2)", "t1*cos(q2)", "t2*cos(q2)", "w1**2*sin(q2)",
              "(2*w1 + w2)*w2*sin(q2)"],
    region={"w1": (-6, 6), "w2": (-10, 10), "t1": (-150, 150), "t2": (-15, 15)},
    broken=lambda x: not max(abs(x[:2])) < 10,
)
cruise = Plant(
    "cruise", "Astrom and Murray 4.1, python-control's cruise example, fourth gear", 0.5,
    ode(_car, 1), [20.0], [0.16875], sensors={"v": (0.06, 0)}, limits={"u": (0, 1)}, track=["v"],
    moves=[25, 30, 22, 25], hold=80, load=[-0.25], baseline=pid(0.3, 8.0), log_time=900,
    log_hold=15, log_levels=[(0, 0.45)], features=["v**2", "u*v", "u*v**2"],
    region={"v": (12, 36), "u": (0, 1)},
)
ph = Plant(
    "ph", "Henson and Seborg 1994, IEEE TCST 2(3), at constant level", 15.0, ode(_invariants, 2),
    _STREAMS @ [16.6, 0.55, 15.6] / 32.75, [15.6], sensors={"pH": (0.02, 0)}, limits={"q": (0, 30)},
    output=lambda x: [np.interp(0, x[0] + _WATER + x[1] * _CHARGE, _PH)], track=["pH"],
    moves=[8, 6, 9, 7], hold=900, load=[-1], baseline=simc(1.5), log_time=14400, log_hold=120,
    log_levels=[(12, 19)], features=["pH**2", "pH**3", "q*pH", "q*pH**2"],
    region={"pH": (5.5, 9.5), "q": (12, 19)},
)
PLANTS = {plant.name: plant for plant in [
    pendulum, pendulum_up, tclab1, cstr, *tanks,
    *(_dead_time(*case) for case in ((1, 5), (1, 15), (1, 40), (2, 5), (2, 40))),
    motor_position, maglev, cartpole, arm, cruise, ph,
]}
# fmt: on
