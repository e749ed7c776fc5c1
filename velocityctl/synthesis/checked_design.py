"""From a log to a design that also covers what the log shows beyond the structure."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import _checks
from ..data.dictionary import DataDictionary
from ..embedding.embedding import LPVEmbedding
from ..errors import (
    CertificateWarning,
    DataError,
    ExcitationError,
    InfeasibleError,
    StructureError,
    StructureWarning,
    VelocityError,
    VelocityWarning,
)
from ..lmi import riccati
from ..messages import argument, sentences, setting
from ..uncertainty.identification import Identified, identify
from ..uncertainty.noise import Noise
from . import structure
from .covering import covering
from .default_weights import wildness
from .design import VelocityDesign
from .designer import STALLED, Designer, Wishes
from .structure import Proposal, Rival
from .verdict import hint, judge, tried_advice

# A fit whose errors a rival divides by this much is no guide to a quick loop.
_WRONG_FIT = 2.0
# From this reach of the Riccati search on, an SDP may find a design.
_PROMISING = 0.7
_NOT_GUARANTEED = (
    "The log shows dynamics beyond the lags and features. The loop is stable and has no offset, "
    "but the settling time, decay rate or l2 gain that was asked for is not guaranteed."
)


class Checked(NamedTuple):
    """A design, and what its user must be warned of."""

    design: VelocityDesign
    cautions: list[VelocityWarning]


class Task(NamedTuple):
    """How to design from any log. A `quick` task explains nothing, and serves to try advice."""

    wishes: Wishes
    noise: Noise
    checks: str
    quick: bool = False

    def run(self, data: DataDictionary, embedding: LPVEmbedding) -> Checked:
        first, *others = self.plants(data, embedding)
        try:
            checked = self.designed(first, self.rivals(first))
        except InfeasibleError:
            if second := self._certified(others):
                return second
            raise
        return (checked.design.certificate.kind == "nominal" and self._certified(others)) or checked

    def _certified(self, sets: Sequence[Identified]) -> Checked | None:
        """These sets are harder than the first, so a refusal is better explained by that one."""
        for found in sets:
            with suppress(InfeasibleError):
                designer = Designer(found, self.wishes)
                designer.solve(designer.problem(tuned=False), explain=False)
                return self.designed(found, self.rivals(found))
        return None

    def plants(self, data: DataDictionary, embedding: LPVEmbedding) -> list[Identified]:
        """Return the sets of plants to design for, in turn."""
        found = self._identified(data, embedding)
        if (
            found.ends
            and found.ends.minor
            and self.checks != "off"
            and (reach := self.reach(found)) < 1
        ):
            # What sampling adds is too much for one storage, but may count as unmodelled dynamics.
            plain = found.without_sampling(self.noise)
            if self.reach(plain) > max(reach, _PROMISING):
                return [plain, found]
        return [found]

    def reach(self, found: Identified) -> float:
        return riccati.reach(
            replace(Designer(found, self.wishes).problem(tuned=False), disturbed=False)
        )

    def rivals(self, found: Identified) -> list[Rival]:
        return [] if self.checks == "off" else structure.rivals_of(found)

    def designed(self, found: Identified, rivals: Sequence[Rival]) -> Checked:
        designer = Designer(found, self.wishes)
        problem = designer.problem(tuned=all(r.evidence.improvement < _WRONG_FIT for r in rivals))
        try:
            solved = designer.solve(problem, explain=not self.quick)
        except InfeasibleError as error:
            raise self._explained(error, rivals, found) from None
        disproved = any(rival.gross for rival in rivals)
        if self.wishes.R is None and self.wishes.gains is None and not disproved:
            solved = covering(designer, problem, solved, rivals)
        design, complaint = self._judged(designer.design(solved, not self.quick), rivals)
        cautions: list[VelocityWarning] = []
        if found.regression.n_spare == 0 and found.plants.kind == "exact":
            cautions.append(CertificateWarning(found.plants.assumptions[0]))
        if not solved.solution.converged:
            cautions.append(VelocityWarning(STALLED))
        if self.wishes.by_default and not self.quick:
            poor = wildness(design, solved.problem, found.data)
            cautions += [VelocityWarning(poor)] * bool(poor)
        return Checked(design, cautions + [StructureWarning(complaint)] * bool(complaint))

    def _identified(self, data: DataDictionary, embedding: LPVEmbedding) -> Identified:
        try:
            return identify(data, embedding, self.noise)
        except (DataError, ExcitationError, InfeasibleError) as error:
            if self.quick or not (faults := structure.faults_of(data, embedding)):
                raise
            raise type(error)(sentences(hint(faults, self._works), "Also:", str(error))) from None

    def _explained(
        self, error: InfeasibleError, rivals: Sequence[Rival], found: Identified
    ) -> InfeasibleError:
        if self.quick:
            return error
        cause, nominal = hint(rivals, self._works), ""
        if self.noise != "ignore" and found.plants.uncertainty:
            best_fit = found._replace(plants=found.plants.shrunk(0.0))
            designer = Designer(best_fit, self._quickened().wishes)
            try:
                designer.solve(designer.problem(tuned=False), explain=False)
                nominal = "With " + setting("noise", "ignore") + " you get a design, uncertified."
            except VelocityError:
                pass
        parts = (cause, str(error)) if rivals and rivals[0].gross else (str(error), cause)
        return InfeasibleError(sentences(*parts, nominal))

    def _judged(
        self, design: VelocityDesign, rivals: Sequence[Rival]
    ) -> tuple[VelocityDesign, str]:
        design, objection, complaint, fatal = judge(design, rivals)
        wishes = self.wishes
        if objection is None:
            return design, _NOT_GUARANTEED * (
                wishes.demanding and not design.certificate.storage_falls
            )
        if not self.quick:
            telling = [each for each in rivals if each.material] or [objection]
            complaint = sentences(
                complaint, tried_advice(telling, self._works) or objection.experiment
            )
        if fatal and self.checks == "refuse" and self.noise != "ignore":
            raise StructureError(
                complaint
                + " With "
                + setting("checks", "warn")
                + " you get the design, uncertified."
            )
        notes = (*design.certificate.notes, complaint)
        return replace(design, certificate=replace(design.certificate, notes=notes)), complaint

    def _quickened(self) -> Task:
        wishes = replace(self.wishes, method="auto", solver=None)
        if wishes.objective == "cost" and wishes.gain != "scheduled":
            wishes = replace(wishes, method="riccati")
        return Task(wishes, self.noise, "refuse", quick=True)

    def _works(self, proposal: Proposal) -> bool:
        """Whether the same settings give a design from this, with no warning."""
        try:
            return not self._quickened().run(proposal.data, proposal.embedding).cautions
        except (VelocityError, np.linalg.LinAlgError):
            return False


def require_trackable(data: DataDictionary, track: Sequence[str]) -> None:
    _checks.indices_of(track, data.measured_labels, argument("track"))
    if len(track) > len(data.inputs):
        raise DataError(
            argument("track")
            + f" names {len(track)} states, but {len(data.inputs)} input(s) can hold "
            f"at most {len(data.inputs)} at a set-point. Track fewer states."
        )
    derived = [f"{name}_{suffix}" for name in track for suffix in ("error", "ref")]
    derived += [f"{name}_prev" for name in data.labels]
    for name in set(derived) & set(data.labels):
        raise DataError(f"The controller needs the name {name!r}. Rename that signal.")
