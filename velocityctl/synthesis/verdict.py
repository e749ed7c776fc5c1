"""What the rivals mean for a design's certificate, and advice that has been tried."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import VelocityError
from ..messages import sentences
from .design import VelocityDesign
from .structure import Proposal, Rival

Trial = Callable[[Proposal], bool]

# A rival that divides the errors by less than this is never a reason to refuse.
_WORTH_A_VETO = 1.005
_MOST_TRIALS = 4


class Verdict(NamedTuple):
    """The design with the certificate that the rivals leave it.

    Attributes
    ----------
    objection : Rival or None
        The rival that the user must hear of.
    complaint : str
        What to tell them.
    fatal : bool
        Whether the design fails on a plant that explains the log clearly better.
    """

    design: VelocityDesign
    objection: Rival | None = None
    complaint: str = ""
    fatal: bool = False


def failures(design: VelocityDesign, rivals: Sequence[Rival]) -> Iterator[tuple[Rival, str]]:
    for rival in rivals:
        with np.errstate(all="ignore"):
            failure = rival.failure(design)
        if failure:
            yield rival, failure


def may_veto(rival: Rival) -> bool:
    """Much of a rival that only just passed its test is noise, so it earns only a warning."""
    excess, improvement, _, chance = rival.evidence
    return rival.material and improvement >= _WORTH_A_VETO and excess >= chance


def judge(design: VelocityDesign, rivals: Sequence[Rival]) -> Verdict:
    failed = list(failures(design, rivals))
    fatal = [each for each in failed if may_veto(each[0])]
    disproofs = [rival for rival in rivals if rival.gross]
    certificate = design.certificate
    if material := [rival for rival in rivals if rival.material]:
        certificate = replace(certificate, storage_falls=False, settling_rate=None, l2_gain=None)
    if fatal or disproofs:
        certificate = replace(design.certificate, kind="nominal", confidence=None, assumptions=())
    if told := fatal or [each for each in failed if each[0].gross or not disproofs]:
        rival, failure = told[0]
        verdict = Verdict(design, rival, f"{rival.finding}, and then {failure}.", bool(fatal))
        if rival is not rivals[0] and rivals[0].material:
            verdict = verdict._replace(complaint=f"{rivals[0].finding}. Also: {verdict.complaint}")
    elif disproofs:
        complaint = f"{disproofs[0].finding}, so the plant is not the one assumed."
        verdict = Verdict(design, disproofs[0], complaint)
    else:
        verdict = Verdict(design)
        if material:
            note = (
                f"{material[0].finding}. That counts as unmodelled dynamics: the loop is stable on "
                "that model too, and across its errors, at each operating point that was tried."
            )
            certificate = replace(certificate, notes=(*certificate.notes, note))
    return verdict._replace(design=replace(design, certificate=certificate))


def tried_advice(rivals: Sequence[Rival], works: Trial) -> str:
    """Return the first proposal that gives a design, or else what to log."""

    def proposals() -> Iterator[Proposal]:
        for rival in rivals:
            try:
                yield from rival.proposals()
            except VelocityError:
                continue

    unique = {}
    for proposal in itertools.islice(proposals(), _MOST_TRIALS):
        if proposal.words not in unique:
            unique[proposal.words] = works(proposal)
            if unique[proposal.words]:
                return proposal.words
    return rivals[0].experiment if rivals else ""


def hint(rivals: Sequence[Rival], works: Trial) -> str:
    """Name the best rival, which may be why there is no design."""
    telling = [rival for rival in rivals if rival.material or rival.gross]
    return sentences(f"{telling[0].finding}.", tried_advice(telling, works)) if telling else ""
