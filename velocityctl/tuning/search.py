"""The order in which structures and regions are tried, and when one is good enough."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np

from ..errors import ExcitationError, InfeasibleError, SolverError, StructureError
from .attempt import Attempt, Request, Tuned
from .recipe import Structure
from .structures import Option
from .wording import refusal

# The work is bounded by counts and not by the clock, so that one log gives one controller.
_MOST_WHOLE, _MOST_NARROWED, _MOST_REGIONS = 4, 4, 3
# A loop is poor if its certificate makes it this many times worse.
_POOR = 2.2
# A loop that follows a step in fewer samples may gain from a higher rate.
_FEW_SAMPLES = 10
# A smaller region must repay its warning, and then the square root of what it gives up.
_WARNING = 1.3


class Search:
    """`tried` says of each structure that was passed over why it was."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.tried: dict[str, str] = {}
        self._attempts: list[Attempt] = []
        self._working: list[Attempt] = []

    def best(self, options_by_rate: Iterable[Iterable[Option]]) -> Tuned:
        """Raise `InfeasibleError` if nothing is certified."""
        for options in options_by_rate:
            good = self._good_one(options)
            if good and (good.structure.factor == 1 or good.loop.figures.step_error > _FEW_SAMPLES):
                break
        for attempt in sorted(self._working, key=_demerit):
            with self._noted(attempt.structure):
                return attempt.tuned()
        raise InfeasibleError(refusal(self.request, self.tried, self._attempts))

    def _good_one(self, options: Iterable[Option]) -> Attempt | None:
        """Take the first structure that works in the whole region, or else in smaller ones."""
        attempts: list[Attempt] = []
        for attempt in itertools.islice(self._roomy(options, attempts), _MOST_WHOLE):
            if self._works(attempt):
                if attempt.handicap <= _POOR:
                    return attempt
                break
        for attempt in itertools.islice(self._narrower(attempts), _MOST_NARROWED):
            if self._works(attempt) and attempt.handicap <= _POOR:
                return attempt
        return None

    def _roomy(self, options: Iterable[Option], attempts: list[Attempt]) -> Iterator[Attempt]:
        for option in options:
            with self._noted(option.structure):
                attempts.append(attempt := Attempt(self.request, option))
                self._attempts.append(attempt)
                if not attempt.has_room:
                    raise InfeasibleError(attempt.why_no_room())
                yield attempt

    def _narrower(self, attempts: list[Attempt]) -> Iterator[Attempt]:
        for attempt in attempts:
            if attempt.has_room and attempt not in self._working:
                with self._noted(attempt.structure):
                    yield from attempt.clear_of_rivals()
        for attempt in attempts:
            with self._noted(attempt.structure):
                yield from itertools.islice(attempt.narrower(), _MOST_REGIONS)
        # With nothing else to show, a design at the very edge is worth its search.
        for attempt in attempts:
            if not self._working and not attempt.has_room and attempt.reach == 1:
                yield attempt

    def _works(self, attempt: Attempt) -> bool:
        with self._noted(attempt.structure):
            attempt.rehearsed  # noqa: B018 - raises if no loop works
            self._working.append(attempt)
            return True
        return False

    @contextmanager
    def _noted(self, structure: Structure) -> Iterator[None]:
        try:
            yield
        except (ExcitationError, InfeasibleError, SolverError, StructureError) as error:
            self.tried[str(structure)] = str(error)
        except np.linalg.LinAlgError:
            self.tried[str(structure)] = "The fit is singular."


def _demerit(attempt: Attempt) -> float:
    slowed = attempt.request.speed / attempt.rehearsed.speed
    narrowed = _WARNING / math.sqrt(attempt.width) if attempt.width < 1 else 1.0
    return attempt.loop.demerit + math.log(attempt.structure.factor * slowed * narrowed)
