"""Controllers side by side on one plant, over set-points, initial states and seeds."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _checks
from .._checks import Array
from ..errors import DataError, ExcitationError, InfeasibleError, SolverError
from ..systems.feedback import Controller
from ..systems.loop import ClosedLoop, closed_loop
from ..systems.nonlinear import NLSystem
from .figures import plot_comparison
from .metrics import Metrics, measure
from .parallel import require_executor, run_all
from .runs import count_steps, initial_points, points, step_response

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Entrant = Controller | Callable[[int], Controller]

_DEFAULT_BAND = 0.02
# Enough to pay for sending a controller to a worker, and few enough to keep all workers busy.
_RUNS_PER_TASK = 16


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` returns. `print` it for the table.

    Attributes
    ----------
    runs : pandas.DataFrame
        One row for each run: ``controller``, ``seed``, the numbers of its ``set_point`` and
        ``initial_state``, the columns of `table`, and whether a step was ``flagged`` in `Status`.
    set_points, initial_states : ndarray
        One in each row.
    track : tuple of str
    tolerance : ndarray
        The band about the set-point, for each tracked state.
    refusals : dict
        Why a design was refused, by (controller, seed). Its runs count as not reached.
    """

    runs: pd.DataFrame
    set_points: Array
    initial_states: Array
    track: tuple[str, ...]
    tolerance: Array
    refusals: dict[tuple[str, int], str]

    @property
    def table(self) -> pd.DataFrame:
        """One row for each controller.

        ``reached`` is the share of runs that stay in the band over their last fifth, and
        ``offset`` the median of their mean error there. The medians of ``settling_time``,
        ``overshoot`` (a share of the step) and ``effort`` (rms input) count only the runs that
        reached, so read them beside that share.
        """
        runs = self.runs
        table = runs.groupby("controller", sort=False).agg({"reached": "mean", "offset": "median"})
        reached = runs[runs["reached"]].groupby("controller")
        return table.join(reached[["settling_time", "overshoot", "effort"]].median())

    def plot(self) -> Figure:
        """Plot each run's offset, settling time, overshoot and effort against its set-point."""
        return plot_comparison(self.runs, self.set_points, self.track, self.tolerance.max())

    def __repr__(self) -> str:
        return f"<Comparison: {len(self.runs)} runs of {_checks.listing(self.table.index)}>"

    def __str__(self) -> str:
        formats = dict.fromkeys(Metrics._fields, "{:.3g}".format)
        formats |= dict.fromkeys(("reached", "overshoot"), "{:.1%}".format)
        table = self.table.rename_axis(None).to_string(formatters=formats, na_rep="-")
        refusals = (
            f"{name!r} has no design for seed {seed}: {reason}"
            for (name, seed), reason in self.refusals.items()
        )
        return "\n".join([table, *refusals])


def compare(
    plant: NLSystem,
    controllers: Mapping[str, Entrant],
    set_points: Any,
    duration: float,
    initial_states: Any = None,
    *,
    seeds: Iterable[int] = (0,),
    noise: Any = 0.0,
    tolerance: Any = None,
    initial_input: Any = None,
    executor: Executor | None = None,
) -> Comparison:
    """Simulate every controller from every initial state to every set-point, for every seed.

    Parameters
    ----------
    plant : NLSystem or python-control system
    controllers : dict
        By name, a `Controller`, or a function ``design(seed)`` that returns one, for example from
        a new log. All must track the same states.
    set_points : list
        Each is one number for all tracked states, one for each, or a dict by name.
    duration : float
        Seconds for each run.
    initial_states : list, optional
        States of the plant, each a sequence or a dict by name; by default zero.
    seeds : list of int
        Passed to the design functions, and used for the noise.
    noise : float, list or dict by name
        Standard deviations of white noise on the measurements. All controllers meet the same
        noise, and are judged on the true state.
    tolerance : float, list or dict by name, optional
        The band about the set-point; by default 2% of each tracked state's largest step.
    initial_input : array_like or dict, optional
        The plant's input before each run, from which the controllers start without a bump.
    executor : concurrent.futures.Executor, optional
        Runs the designs and the simulations, with the same results: a process pool, or
        ``client.get_executor()`` of a Dask cluster.
    """
    _require_entrants(controllers)
    require_executor(executor)
    seeds = _checked_seeds(seeds)
    designed = _designs(controllers, seeds, executor)
    refusals = {key: str(each) for key, each in designed.items() if isinstance(each, Exception)}
    loops = {key: closed_loop(plant, c) for key, c in designed.items() if isinstance(c, Controller)}
    if not loops:
        raise next(each for each in designed.values() if isinstance(each, Exception))
    trial = _Trial.checked(
        loops, set_points, duration, initial_states, noise, tolerance, initial_input
    )

    cases = list(itertools.product(range(len(trial.set_points)), range(len(trial.starts))))
    chunks = [cases[i : i + _RUNS_PER_TASK] for i in range(0, len(cases), _RUNS_PER_TASK)]
    tasks = [(loop, seed, chunk) for (_, seed), loop in loops.items() for chunk in chunks]
    results = itertools.chain(*run_all(trial.judge, tasks, executor, "Comparing"))
    rows = [
        (*key, *case, *(next(results) if key in loops else (*Metrics(), False)))
        for key in designed
        for case in cases
    ]

    import pandas as pd

    columns = ["controller", "seed", "set_point", "initial_state", *Metrics._fields, "flagged"]
    runs = pd.DataFrame(rows, columns=columns)
    return Comparison(runs, trial.set_points, trial.starts, trial.track, trial.band, refusals)


@dataclass(frozen=True)
class _Trial:
    """What all runs have in common."""

    track: tuple[str, ...]
    set_points: Array
    starts: Array
    initial_input: Array | None
    n_steps: int
    noise: Array
    band: Array

    @classmethod
    def checked(
        cls,
        loops: Mapping[tuple[str, int], ClosedLoop],
        set_points: Any,
        duration: float,
        initial_states: Any,
        noise: Any,
        tolerance: Any,
        initial_input: Any,
    ) -> _Trial:
        first = next(iter(loops.values()))
        plant, track = first.plant, tuple(first.controller.tracked_labels)
        for (name, _), loop in loops.items():
            tracked = loop.controller.tracked_labels
            if not tracked or set(tracked) != set(track):
                raise DataError(
                    f"{name!r} tracks {_checks.listing(tracked)}. To reach set-points, design all "
                    "controllers with the same track=[...]."
                )
        targets = points(set_points, track, "set_points")
        starts = initial_points(initial_states, plant.state_labels)
        deviations = _checks.vector(noise, plant.state_labels, "noise")
        if (deviations < 0).any():
            raise DataError("noise holds standard deviations, which cannot be negative.")
        if tolerance is None:
            origins = starts[:, _checks.indices_of(track, plant.state_labels, "track")]
            tolerance = _DEFAULT_BAND * np.abs(targets[:, np.newaxis] - origins).max(axis=(0, 1))
        band = _checks.vector(tolerance, track, "tolerance")
        for name in np.array(track)[band <= 0]:
            raise DataError(
                f"Give a positive tolerance for '{name}': the band about its set-point. The "
                "default, a share of its largest step, needs a run in which it steps."
            )
        if initial_input is not None:
            initial_input = _checks.vector(initial_input, plant.input_labels, "initial_input")
        n_steps = count_steps(duration, plant.dt)
        return cls(track, targets, starts, initial_input, n_steps, deviations, band)

    def judge(self, loop: ClosedLoop, seed: int, cases: list[tuple[int, int]]) -> list[tuple]:
        tracked = [loop.plant.state_labels.index(name) for name in self.track]
        order = [self.track.index(name) for name in loop.controller.tracked_labels]
        rows = []
        for i, j in cases:
            target, noise = self.set_points[i], None
            if self.noise.any():
                rng = np.random.default_rng([seed, i, j])
                noise = rng.normal(0.0, self.noise, (self.n_steps, len(self.noise)))
            start, n_steps = self.starts[j], self.n_steps
            run = step_response(loop, target[order], start, self.initial_input, n_steps, noise)
            metrics = Metrics()
            if run.states.shape[1] == n_steps:
                errors = target[:, np.newaxis] - run.states[tracked]
                with np.errstate(all="ignore"):
                    metrics = measure(errors, run.inputs, self.band, loop.dt)
            rows.append((*metrics, run.flagged))
        return rows


def _designs(
    controllers: Mapping[str, Entrant], seeds: list[int], executor: Executor | None
) -> dict[tuple[str, int], Controller | Exception]:
    entrants = {(name, seed): each for name, each in controllers.items() for seed in seeds}
    tasks = [(*key, each) for key, each in entrants.items() if not isinstance(each, Controller)]
    made = iter(run_all(_design, tasks, executor, "Designing"))
    return {key: c if isinstance(c, Controller) else next(made) for key, c in entrants.items()}


def _design(name: str, seed: int, design: Callable[[int], Controller]) -> Controller | Exception:
    try:
        controller = design(seed)
    except (ExcitationError, InfeasibleError, SolverError) as refusal:
        return refusal
    if not isinstance(controller, Controller):
        raise DataError(
            f"The function for {name!r} returned a {type(controller).__name__}, not a controller. "
            "A design becomes one by RealizedController(design)."
        )
    return controller


def _require_entrants(controllers: Any) -> None:
    if not isinstance(controllers, Mapping) or not controllers:
        raise DataError("controllers must be a dict of one or more, such as {'mine': controller}.")
    for name, each in controllers.items():
        _checks.instance_of(name, str, "Each controller's name")
        # python-control's systems are callable too.
        if not isinstance(each, Controller) and (not callable(each) or hasattr(each, "ninputs")):
            raise DataError(
                f"{name!r} is a {type(each).__name__}. Give a Controller, such as "
                "RealizedController(design), or a function that makes one from a seed."
            )


def _checked_seeds(seeds: Any) -> list[int]:
    given = list(seeds) if np.iterable(seeds) else []
    result = [_checks.whole_number(seed, "Each of seeds") for seed in given]
    if not result or len(set(result)) < len(result):
        raise DataError(f"seeds must list distinct seeds, such as range(5), not {seeds!r}.")
    return result
