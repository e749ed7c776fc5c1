"""The choices of a tuning, its cautions, and a refusal, in words."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from .. import _checks
from ..data.dictionary import DataDictionary
from ..data.excitation import judge
from ..messages import Message, argument, region_setting, sentences
from ..synthesis.performance import Figures
from ..synthesis.structure.log_faults import echoing_inputs, is_one_sine
from ..synthesis.structure.memory import FASTER_INPUT
from .attempt import Attempt, Request, Tuned
from .recipe import Region

_MOST_LISTED = 3
_FEW_MOVES = 10
_WORTH_A_WARNING = 4.0
# A dead time is left open if it may be longer by these samples, and this share of the delay margin.
_OPEN_SAMPLES, _OPEN_SHARE = 3, 0.5
# More speed must lower the error by this factor to be worth a mention.
_QUICKER = 0.95


def choices_of(tuned: Tuned) -> tuple[str, ...]:
    wishes, figures, dt = tuned.wishes, tuned.rehearsed.loop.figures, tuned.design.dt
    choices = [f"The plant: {tuned.option.structure}."]
    if tuned.option.guessed:
        choices[0] += " That is a guess, so the certificate holds only where the log has been."
    if n := tuned.n_equals:
        choices[0] += (
            f" The loop is also stable on {n} other structure{'s' * (n > 1)} that the log allows."
        )
    smoothing = (
        "no filter" if wishes.filter_time is None else f"a filter of {wishes.filter_time:.3g} s"
    )
    choices.append(
        f"The loop: a sample time of {dt:g} s, {smoothing}, and a reference weight of "
        f"{wishes.reference_weight:g}. It follows a small step {_described(figures, dt)}."
    )
    if tuned.faster.error < _QUICKER * figures.error:
        choices.append(f"At twice the speed it would follow {_described(tuned.faster, dt)}.")
    else:
        choices.append(
            "More speed would gain little: the plant, or its uncertainty, sets the pace."
        )
    return tuple(choices)


def _described(figures: Figures, dt: float) -> str:
    costs = figures.costs
    return (
        f"with a lag of {figures.step_error * dt:.3g} s and {costs.overshoot:.0%} overshoot, at a "
        f"disk margin of {costs.disk_margin:.2f}, while noise moves the input by "
        f"{costs.chatter:.1%} of its range each sample"
    )


def shortfalls(tuned: Tuned, asked: Region) -> list[str]:
    """Say where the controller does less than was asked for."""
    region, found = tuned.option.structure.region, list[str]()
    if region != tuned.option.whole_region or any(region[key] != asked[key] for key in asked):
        shown = {key: tuple(float(f"{end:.4g}") for end in ends) for key, ends in region.items()}
        beyond = tuned.option.guessed and region == tuned.option.whole_region
        found.append(
            (
                "The plant's form is a guess, so nothing is certified beyond the log. "
                if beyond
                else "No sound and calm loop could be certified in the whole region. "
            )
            + "The certificate holds in "
            + region_setting(shown)
            + ", and the controller flags leaving it. For more, log where the plant will run, "
            "with a larger input."
        )
    design, equals = tuned.design, tuned.option.equals
    own, *others = (max(each.lags.delay, default=0) for each in (tuned.option.own, *equals))
    more = max(others, default=own) - own
    if more >= _OPEN_SAMPLES and more * design.dt > _OPEN_SHARE * design.margins().delay:
        found.append(
            f"The log cannot tell a dead time of {own * design.dt:.3g} s from one of "
            f"{(own + more) * design.dt:.3g} s, so it hardly tests the lags that the certificate "
            "assumes. " + FASTER_INPUT
        )
    if tuned.handicap > _WORTH_A_WARNING:
        found.append(
            "The log leaves so much open that the certified loop is far slower or noisier than the "
            "best fit would allow. A longer log with larger steps would give a better one."
        )
    if (run := tuned.rehearsed.run) is None:
        found.append(
            "The best-fitting model has no rest within the input limits and the region, so steps "
            "were not simulated. Check both."
        )
    elif tuned.rehearsed.small_steps:
        sizes = ", ".join(f"{size:.3g}" for size in np.ptp(run.references, axis=1))
        found.append(
            f"Within the input limits, the best-fitting model bears steps of {sizes}, but topples "
            "on ones that are four times as large. Ramp the reference."
        )
    return found


def refusal(request: Request, tried: Mapping[str, str], attempts: Sequence[Attempt]) -> Message:
    listed = [f"With {structure}: " + reason for structure, reason in tried.items()]
    n_more = len(listed) - _MOST_LISTED
    return sentences(
        "No controller could be certified from this log.",
        *listed[:_MOST_LISTED],
        f"{n_more} more structure{'s' * (n_more > 1)} failed too." * (n_more > 0),
        _experiment(request.log, attempts),
    )


def fewer_signals(track: Sequence[str]) -> Message:
    return (
        f"A controller from {_checks.listing(track)} alone can be certified: leave the other "
        "measured signals out of " + argument("states") + "."
    )


def _experiment(log: DataDictionary, attempts: Sequence[Attempt]) -> str:
    """Say what a better log would have."""
    if all(map(is_one_sine, log.inputs)):
        return "The input is one sine. Log random steps, which can test a structure."
    if echoing := echoing_inputs(log):
        return (
            f"{_checks.listing(echoing)} only echoes the measurements, as under feedback. What "
            "would help: a dither on it that is held for a few samples, or steps of the set-point."
        )
    if not attempts:
        return sentences(
            log.excitation().advice, "Log for longer, with random steps of each input."
        )
    if any(attempt.has_room for attempt in attempts):
        return (
            "What would help: a log of a narrower range around where the plant will run, or the "
            "plant's features by name."
        )
    best = max(attempts, key=lambda attempt: attempt.reach)
    report = judge(best.found.regression)
    moves = int(np.min(np.count_nonzero(np.diff(log.inputs), axis=1)))
    return sentences(
        "What would help: a longer log with larger random steps of each input, some short and some "
        f"long enough for the plant to settle, above all to move {report.weakest!r} on its own.",
        f"An input changes only {moves} time{'s' * (moves != 1)} in this one."
        * (moves < _FEW_MOVES),
        best.found.plants.advice,
        report.advice,
    )
