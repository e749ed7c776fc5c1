"""One call from a log to a tuned controller."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _checks
from .._progress import ticking
from ..analysis.free_run import free_run
from ..controller.realized import RealizedController
from ..controller.settings import checked_periods, checked_rates
from ..data.dictionary import DataDictionary
from ..data.suggestions import as_formulas
from ..embedding.expression import signals_in
from ..embedding.features import checked_region, unlagged
from ..embedding.formula import parse
from ..errors import CertificateWarning, DataError, InfeasibleError, VelocityError
from ..messages import argument, sentences
from ..synthesis.checked_design import require_trackable
from ..systems.feedback import checked_limits
from .attempt import Request
from .recipe import Region, explicit_python, unwrapped
from .report import Tuning
from .search import Search
from .structures import options_by_rate
from .wording import choices_of, fewer_signals, shortfalls

_SPEEDS = (0.01, 100.0)
_MOST_SHOWN = 30_000


def tune(
    data: DataDictionary,
    track: Sequence[str] | str | None = None,
    features: Sequence[str] | None = None,
    region: Mapping[str, tuple[float, float]] | None = None,
    input_limits: Any = None,
    *,
    speed: float = 1.0,
    rate_limits: Any = None,
    wrapped: Mapping[str, float] | None = None,
) -> RealizedController:
    """Return a certified controller that is as quick as sound margins and a calm input allow.

    It chooses the lags, the dead times, a shift by one row, a slower rate, the filter and the
    weights. ``print(controller.design)`` gives the guarantee, and ``print(controller.tuning)`` the
    choices and the Python that makes the same controller.

    Parameters
    ----------
    data : DataDictionary
        The log as it was measured. Lags that it has are chosen afresh.
    track : list of str, optional
        The measured signals that follow a reference. By default all, if there are as many inputs.
    features : list of str, optional
        The plant's nonlinear terms, as for `LPVEmbedding.from_features`. They are kept, and also
        applied to lags where the log asks for that. ``[]`` says that the plant is linear. With None
        the form is a guess, and the certificate holds only in the range that the log covered.
    region : dict, optional
        ``{name: (low, high)}``: where the plant will run. If that cannot be certified, the largest
        part of it that can is, with a `CertificateWarning`.
    input_limits, rate_limits, wrapped : optional
        As for `RealizedController`. A wrapped angle is unwrapped in the log.
    speed : float
        2 asks for a loop that is twice as quick, at the cost of margins and calm, and 0.5 for one
        that is half as quick. Each is certified.

    Returns
    -------
    RealizedController
        It takes the log's measured signals. Its `dt` is the log's, or a whole multiple.

    Raises
    ------
    InfeasibleError
        If nothing can be certified. It lists what was tried, and what to log.
    """
    _checks.instance_of(data, DataDictionary, "data")
    wrapped = checked_periods(wrapped, data.measured_labels)
    log, asked = unwrapped(data, wrapped), checked_region(region)
    formulas = None if features is None else as_formulas(features)
    for text in formulas or ():
        names = (name if name in log.labels else unlagged(name) for name in signals_in(parse(text)))
        _checks.indices_of(names, log.labels, f"The feature {text!r}")
    if not _SPEEDS[0] <= _checks.positive_number(speed, argument("speed")) <= _SPEEDS[1]:
        raise DataError(
            argument("speed")
            + f" must lie between {_SPEEDS[0]:g} and {_SPEEDS[1]:g}, not {speed}. The default is 1."
        )
    limits, rates = (
        checked_limits(input_limits, log.input_labels),
        checked_rates(rate_limits, log.input_labels),
    )
    request = Request(log, _tracked(log, track), limits, float(speed), rates)

    search = Search(request)
    with ticking("Tuning"):
        try:
            tuned = search.best(options_by_rate(log, request.track, formulas, asked))
        except InfeasibleError as error:
            if formulas or not _tracked_alone_work(request, formulas, asked):
                raise
            raise InfeasibleError(sentences(str(error), fewer_signals(request.track))) from None
    structure, certificate = tuned.option.structure, tuned.design.certificate
    shortfall = shortfalls(tuned, asked)
    for caution in (*tuned.cautions, *map(CertificateWarning, shortfall)):
        warnings.warn(caution, stacklevel=2)
    notes = (*certificate.notes, f"Chosen by tune: {structure}.", *shortfall)
    design = replace(tuned.design, certificate=replace(certificate, notes=notes))
    controller = RealizedController(design, limits, rate_limits=rates, wrapped=wrapped)
    shown = log.crop(stop=_MOST_SHOWN * structure.factor * log.dt)
    controller.tuning = Tuning(
        choices_of(tuned),
        explicit_python(structure, tuned.wishes, controller),
        tuple(
            f"With {other}: " + reason
            for other, reason in search.tried.items()
            if other != str(structure)
        ),
        free_run(structure.prepared(shown), structure.embedding),
        tuned.rehearsed.run,
        structure,
        wrapped,
    )
    return controller


def _tracked_alone_work(request: Request, features: Sequence[str] | None, region: Region) -> bool:
    """Whether the log gives a controller without its other signals, whose models may be poor."""
    log, track = request.log, request.track
    if len(track) == len(log.states) or not set(region) <= {*track, *log.input_labels}:
        return False
    rows = [log.state_labels.index(name) for name in track]
    runs = (DataDictionary(x[rows], u, log.dt, track, log.input_labels) for x, u in log.runs())
    try:
        fewer = DataDictionary.join(list(runs))
        first_rate = itertools.islice(options_by_rate(fewer, track, features, region), 1)
        Search(request._replace(log=fewer)).best(first_rate)
    except VelocityError:
        return False
    return True


def _tracked(log: DataDictionary, track: Sequence[str] | str | None) -> tuple[str, ...]:
    if track is None and len(log.states) == len(log.inputs):
        track = log.state_labels
    names = _checks.names(() if track is None else track, argument("track"))
    if not names:
        raise DataError(
            f"There are {len(log.states)} measured signal(s) and {len(log.inputs)} input(s). "
            "Say with "
            + argument("track")
            + f" which of {_checks.listing(log.state_labels)} follow a reference."
        )
    require_trackable(log, names)
    for name in log.labels:
        if np.ptp(log[name]) == 0:
            log.excitation().require()
    return names
