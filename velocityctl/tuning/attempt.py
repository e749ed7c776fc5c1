"""One structure, from its set of plants to a tuned and rehearsed design."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._checks import Array
from ..analysis.rehearsal import Rehearsal, Stage
from ..controller.realized import RealizedController
from ..data.dictionary import DataDictionary
from ..data.regression import Regression
from ..embedding.embedding import LPVEmbedding
from ..embedding.features import unlagged
from ..errors import DataError, InfeasibleError, StructureWarning, VelocityWarning
from ..lmi.control_problem import Problem
from ..synthesis.checked_design import Task
from ..synthesis.design import VelocityDesign
from ..synthesis.designer import Designer, Wishes
from ..synthesis.performance import Figures
from ..synthesis.refusals import require_stabilizable
from ..synthesis.structure import Rival
from ..synthesis.verdict import failures, may_veto
from ..uncertainty.log_fit import LogFit
from .equals import equal_rivals, outdoes
from .loop_search import Loop, LoopSearch
from .loops import Loops
from .recipe import Region, Structure
from .regions import Regions, has_room, longest_part
from .structures import Option

# A rehearsal holds each set-point for this many times the summed error of a step.
_HOLD, _SHORTEST_HOLD, _LONGEST_HOLD = 8, 40, 5000
# Where a rehearsal topples or overshoots, the loop is slowed by these factors in turn.
_RETREATS = (1.0, 1.3, 1.8, 3.0, 6.0)
_MOST_OVERSHOOT = 0.18
_SMALL_STEPS = 0.25
# The most by which a certificate may worsen a loop that is handed over.
_USELESS = 40.0
_OUTDONE = (
    "Other lags explain the log better, but give no certificate of their own. That counts as "
    "unmodelled dynamics: the loop is stable on their best fit too, also at 0.8 and 1.25 times "
    "its gain."
)
_LONGER_HOLDS = "To tell the two apart, log larger steps, some held until the plant has settled."


class Request(NamedTuple):
    log: DataDictionary
    track: tuple[str, ...]
    limits: Array
    speed: float
    rate_limits: Array


class Rehearsed(NamedTuple):
    """`run` is None if the model has no rest. With `small_steps`, the usual steps topple."""

    speed: float
    loop: Loop
    run: Rehearsal | None
    small_steps: bool


class Tuned(NamedTuple):
    """A design with all that led to it. `faster` has the figures at twice the speed."""

    option: Option
    wishes: Wishes
    design: VelocityDesign
    cautions: list[VelocityWarning]
    rehearsed: Rehearsed
    faster: Figures
    n_equals: int
    handicap: float


class Attempt:
    """Each stage raises `InfeasibleError`, with a short reason, where it gives no controller.

    `width` is that of the region, as a share of the one that was asked for.
    """

    def __init__(self, request: Request, option: Option, width: float = 1.0) -> None:
        self.request, self.option, self.width = request, option, width
        self.structure: Structure = option.structure
        self.data = option.structure.prepared(request.log)
        self._doubts: list[Rival] = []
        wishes = Wishes(track=request.track, method="riccati")
        self._task = Task(wishes, "auto", "refuse", quick=True)
        self.found = self._task.plants(self.data, self.structure.embedding)[0]

    @cached_property
    def reach(self) -> float:
        return self._task.reach(self.found)

    @cached_property
    def has_room(self) -> bool:
        return has_room(self._problem(sampled=True))

    def why_no_room(self) -> str:
        """Name a fault of the best fit itself, if it has one."""
        try:
            require_stabilizable(self._problem(sampled=True), self.found.regression.schedule.labels)
        except InfeasibleError as error:
            return str(error)
        return "The log allows too many plants for one controller."

    def _problem(self, sampled: bool) -> Problem:
        found = self.found
        if not sampled and found.ends and found.ends.minor:
            found = found.without_sampling("auto")
        return Designer(found, self._task.wishes).problem(tuned=False)

    def narrower(self) -> Iterator[Attempt]:
        """Yield the same structure in ever smaller regions that have a design."""
        problem = self._problem(sampled=False)
        # A dead zone may lie in the middle of the log.
        for side in (0, 1, -1):
            regions, size = Regions(self.structure, self.data, side), None
            for size in regions.certifiable(problem):
                yield self._within(regions.at(size), regions.width(size))
            if size is not None:
                return

    def clear_of_rivals(self) -> Iterator[Attempt]:
        """Leave out the part of one signal's range in which the log shows that no loop holds."""
        loops, region = self._loops, self.structure.region
        rivals = list(filter(loops.defeat, loops.rivals))
        names = {unlagged(name) for rival in rivals for name in rival.about}
        if len(names) != 1 or not all(rival.about for rival in rivals):
            return
        (name,) = names
        ends = np.clip(self.request.log.ranges()[name], *region.get(name, (-np.inf, np.inf)))

        def is_clear(low: float, high: float) -> bool:
            within = self.structure._replace(region=region | {name: (low, high)}).embedding
            return not any(loops.defeat(rival, within) for rival in rivals)

        if ends[0] < ends[1] and (part := longest_part(ends, is_clear)) is not None:
            low, high = part
            yield self._within(region | {name: (low, high)}, (high - low) / np.ptp(ends))

    def _within(self, region: Region, width: float) -> Attempt:
        structure = self.structure._replace(region=region)
        return Attempt(self.request, self.option._replace(structure=structure), width)

    @cached_property
    def _rivals(self) -> list[Rival]:
        rivals = self._task.rivals(self.found)
        for rival in rivals:
            if rival.gross:
                raise InfeasibleError(f"{rival.finding}.")
        return rivals

    @cached_property
    def _loops(self) -> Loops:
        loops = Loops(self.found, self.request.track, self.request.limits, self._noise())
        equals = equal_rivals(self.found, self.structure, self.option.own, self.option.equals)
        # A rival that may not veto, and that no loop covers, ends as a warning.
        loops.rivals = [each for each in self._rivals if may_veto(each) or not loops.defeat(each)]
        for rival, optional, shown in equals:
            if not (optional and loops.defeat(rival)):
                loops.rivals.append(rival)
            elif shown:
                self._doubts.append(rival)
        return loops

    @cached_property
    def loop(self) -> Loop:
        """The best loop at the default speed."""
        search = LoopSearch(self._loops)
        if (loop := search.best()) is None and any(rival.material for rival in self._rivals):
            self._loops.ask_less()
            loop = search.best()
        if loop is None:
            defeats = filter(None, map(self._loops.defeat, self._loops.rivals))
            raise InfeasibleError(next(defeats, "No weights gave a loop that covers all doubts."))
        return loop

    @cached_property
    def handicap(self) -> float:
        """How many times worse `loop` is than one that needs no certificate."""
        search = LoopSearch(self._loops.uncertified())
        free = search.best(self.loop.point) or search.best()
        return 1.0 if free is None else math.exp(self.loop.demerit - free.demerit)

    def _at(self, speed: float) -> Loop:
        if speed == 1:
            return self.loop
        search = LoopSearch(self._loops, speed, self.loop.figures.error / speed)
        return search.best(self.loop.point) or self.loop

    @cached_property
    def rehearsed(self) -> Rehearsed:
        """The loop nearest to the speed asked for that large steps allow, or else small ones."""
        if self.handicap > _USELESS:
            raise InfeasibleError(
                "The log leaves so much open that a certified loop is wild or crawls."
            )
        for size in (1.0, _SMALL_STEPS):
            for retreat in _RETREATS:
                loop = self._at(speed := self.request.speed / retreat)
                run = self._rehearsal(loop, size)
                most = _MOST_OVERSHOOT * max(self.request.speed, 1.0) * retreat**0.5
                if run is None or not (run.toppled or run.overshoot > most):
                    break
            if run is None or not run.toppled:
                return Rehearsed(speed, loop, run, size < 1)
        raise InfeasibleError(
            "Each certified loop topples, on the best-fitting model, within the input limits."
        )

    def tuned(self) -> Tuned:
        speed, loop, *_ = self.rehearsed
        wishes = self._loops.wishes(loop.point, loop.figures.reference_weight)
        design, cautions = Task(wishes, "auto", "refuse").designed(self.found, self._rivals)
        design = replace(design, sensor_noise=self._loops.noise)
        if any(outdoes(each, self.option.own) for each in self.option.equals):
            notes = (*design.certificate.notes, _OUTDONE)
            weaker = replace(
                design.certificate, storage_falls=False, settling_rate=None, notes=notes
            )
            design = replace(design, certificate=weaker)
        for rival, failure in itertools.islice(failures(design, self._doubts), 1):
            doubt = f"{rival.finding}, and then {failure}."
            cautions.append(StructureWarning(f"{doubt} {_LONGER_HOLDS}"))
            notes = (*design.certificate.notes, doubt)
            design = replace(design, certificate=replace(design.certificate, notes=notes))
        n_equals = sum(not rival.significant for rival in self._loops.rivals)
        faster = self._at(2 * speed).figures
        return Tuned(
            self.option, wishes, design, cautions, self.rehearsed, faster, n_equals, self.handicap
        )

    def _noise(self) -> Array:
        """The controller gets single samples, whose noise a slower log has filtered out."""
        noise = self.found.fit.sensor_noise
        if self.structure.factor == 1:
            return noise
        raw = self.request.log.thinned(10_000).with_lags(1, 1)
        if not raw.excitation():
            return noise
        schedule = LPVEmbedding.from_features().bind(raw.state_labels, raw.input_labels)
        return np.maximum(noise, LogFit(Regression(schedule, raw), thorough=False).sensor_noise)

    def _rehearsal(self, loop: Loop, size: float) -> Rehearsal | None:
        request = self.request
        design = self._loops.draft(loop.point, loop.figures.reference_weight)
        controller = RealizedController(design, request.limits, rate_limits=request.rate_limits)
        try:
            stage = Stage(controller, self.data, size)
        except DataError:
            return None
        length = int(np.clip(_HOLD * loop.figures.step_error, _SHORTEST_HOLD, _LONGEST_HOLD))
        # At a limit the plant sets the pace, which may be far slower than the loop's.
        while (run := stage.run(controller, length)).toppled and not run.lost:
            if (length := 3 * length) > min(_LONGEST_HOLD, len(self.data)):
                break
        return run
