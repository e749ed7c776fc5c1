"""What ``tune`` and ``design`` share: the logs that go in, and the files that come out."""

from __future__ import annotations

import filecmp
import os
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import velocityctl as vc

from .. import _checks
from ..errors import DataError, VelocityError
from ..messages import in_flags, quoted, sentences
from . import outputs, reading, values
from .console import say
from .parser import UsageError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Delivery:
    """Checks the paths at once, so that no long work ends in a file that cannot be written."""

    def __init__(self, arguments: Namespace) -> None:
        self.arguments = arguments
        self.sources = arguments.logs + ([arguments.validate] if arguments.validate else [])
        self.output = outputs.writable(arguments.output, "-o", (".json",), self.sources)
        default = str(self.output.with_suffix(".png"))
        self.picture = outputs.picture_path(arguments, default, self.sources)
        _require_distinct(self.sources)
        self.limits = values.limits(arguments.limits)

    def logs(self) -> tuple[vc.DataDictionary, vc.DataDictionary | None]:
        """Return the log to design from, and the one to validate on."""
        logs = [self._load(path) for path in self.sources]
        for path, log in zip(self.sources, logs, strict=True):
            logs[0].require_alike(log.state_labels, log.input_labels, log.dt, f"'{path}'")
        fresh = logs.pop() if self.arguments.validate else None
        if isinstance(self.limits, dict):
            _checks.indices_of(self.limits, logs[0].input_labels, "--limits")
        return vc.DataDictionary.join(logs), fresh

    def _load(self, path: str) -> vc.DataDictionary:
        arguments = self.arguments
        table = reading.table_of(path, arguments)
        try:
            return reading.prepared(table, arguments.states, arguments.inputs, arguments)
        except DataError as error:
            if len(self.sources) > 1:
                raise type(error)(f"In '{path}': " + str(error)) from None
            raise

    def hand_over(
        self,
        controller: vc.RealizedController,
        fresh: vc.DataDictionary | None,
        draw: Callable[[], Figure],
    ) -> None:
        """Validate, save, and print."""
        validation = None if fresh is None else vc.validate(controller.design, fresh)
        if validation is not None and not validation:
            raise VelocityError(
                f"Validation on '{self.sources[-1]}' failed, so nothing was saved. "
                + sentences(*validation.problems)
            )
        # Saving comes first, so that a closed pipe cannot cost the result.
        outputs.write({self.output: controller.save, self.picture: outputs.picture(draw)})
        say(with_flags(controller.design))
        if controller.tuning is not None:
            say(f"\n{controller.tuning}")
        if validation is not None:
            say(f"\n{replace(validation, problems=tuple(map(in_flags, validation.problems)))}")
        picture = f", and its picture as {self.picture}" * bool(self.picture)
        say(f"\nSaved the controller as {self.output}{picture}")
        say(f"For C code, run: {quoted(['velocityctl', 'export', self.output])}")


def with_flags(design: vc.VelocityDesign) -> vc.VelocityDesign:
    notes = tuple(map(in_flags, design.certificate.notes))
    return replace(design, certificate=replace(design.certificate, notes=notes))


def _require_distinct(sources: list[str]) -> None:
    """The same samples twice would pass for independent evidence."""
    paths = [Path(os.path.expanduser(source)) for source in sources]
    for i, path in enumerate(paths):
        for other in paths[:i]:
            if path.is_file() and other.is_file() and filecmp.cmp(path, other, shallow=False):
                raise UsageError(
                    f"'{other}' and '{path}' hold the same log. Each must be an experiment of its "
                    "own, or the certificate would claim too much."
                )
