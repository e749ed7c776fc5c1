"""A controller as two files of C99, filled in from templates/.

A template is C in double precision, with ``${field}`` for values. The lines between ``@if a !b``
and ``@end`` stay only if a holds and b does not, and ``@include`` inserts another template.
"""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from importlib import resources
from pathlib import Path
from string import Template

import numpy as np

from .. import __version__, _checks
from .._checks import Array
from .._files import write_atomically
from ..embedding.expression import signals_in
from ..embedding.schedule import FeatureSchedule
from ..errors import DataError
from ..messages import Message
from ..synthesis.design import VelocityDesign
from ..systems.discrete import LARGEST
from ..systems.status import MEANINGS, Status
from . import fixed_point
from .c_text import Formulas, Precision, comment, distinct, word
from .law import LONGEST_DROPOUT, SAME_INPUT, Law
from .windup import NO_EXCESS

PRECISIONS = {
    "double": Precision("double", "", LARGEST, fixed_point.TOLERANCE, fixed_point.ACCEPTED, 0.0),
    "float": Precision("float", "f", largest=1e18, tolerance=3e-7, accepted=1e-5, slack=2e-6),
}

_WIDTH = 100
_FILE_NAME = re.compile(r"\w([\w +.-]{0,98}[\w+-])?")
# A file of one of these names would be found in place of the C library's own.
_STANDARD_HEADERS = re.compile(
    r"assert|complex|ctype|errno|features|fenv|float|inttypes|limits|locale|math|setjmp|signal"
    r"|std(arg|bool|def|int|io|lib)|strings?|tgmath|time|unistd|wchar|wctype",
    re.IGNORECASE,
)
_DOUBLE_ONLY = re.compile(
    r"\b(?:sin|cos|tanh|atan2|exp|expm1|log1p|log|sqrt|pow|fabs|floor)(?=\()|\d\.\d+"
)


def export_c(
    design: VelocityDesign, law: Law, folder: Path, name: str, precision: str
) -> tuple[Path, Path]:
    real = PRECISIONS[_checks.one_of(precision, list(PRECISIONS), "precision")]
    if not isinstance(design.schedule, FeatureSchedule):
        raise DataError(
            "A controller whose psi is a Python function cannot be exported to C. Describe the "
            "plant by formulas, with LPVEmbedding.from_features([...]), and design again."
        )
    if not isinstance(name, str) or not _FILE_NAME.fullmatch(name):
        raise DataError(
            Message("name=", "--name ")
            + repr(name)
            + " cannot name a C file. Use letters, digits and '_', such as 'controller', and "
            "give the folder separately."
        )
    name = re.sub(r"\.[ch]$", "", name)
    if _STANDARD_HEADERS.fullmatch(name):
        raise DataError(f"{name}.h is a header of the C library. Choose another name.")
    program = _Program(design, design.schedule, law, name, real)
    header, source = folder / f"{name}.h", folder / f"{name}.c"
    texts = {header: program.render("header.h.in"), source: program.render("source.c.in")}
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise DataError(
            f"Cannot make the folder {folder}: {error.strerror or error}. Choose another."
        ) from None
    write_atomically(texts)
    return header, source


class _Program:
    """The values and the switches that the templates ask for."""

    def __init__(
        self,
        design: VelocityDesign,
        schedule: FeatureSchedule,
        law: Law,
        name: str,
        real: Precision,
    ) -> None:
        self.design, self.schedule, self.law, self.real = design, schedule, law, real
        self.prefix = word(name) if word(name)[:1].isalpha() else f"c{word(name)}"
        ends = ("real", "range", "state", "reset", "step", "step_with")
        self.taken = {f"{self.prefix}_{end}" for end in ends}
        # In C each input stands before its lags, so that a step need copy only the recent ones.
        self.at_u = len(design.measured_labels) * (1 + design.lags.outputs)
        self.positions = [
            *range(self.at_u),
            *range(self.at_u + law.n_inputs, law.n_signals),
            *range(self.at_u, self.at_u + law.n_inputs),
        ]
        features = schedule.features
        named = {n for node in (*features.nodes, *features.limits) for n in signals_in(node)}
        at = {
            n: i for n, i in zip(schedule.signal_labels, self.positions, strict=True) if n in named
        }
        names = {label: distinct(f"at_{word(label)}", self.taken) for label in at}
        self.formulas = Formulas(names, real)
        self.fields = {
            "file": name,
            "signal_positions": _enumerators(names.values(), list(at), at.values()),
            "named_input_lags": (max([self.at_u, *at.values()]) - self.at_u) // law.n_inputs,
            **self._interface(),
            **self._tables(),
            **self._rig(),
            **self._filter(),
            **self._formulas(),
            **self._fixed_point(),
        }
        switches = {
            real.name: True,
            "references": law.tracked,
            "lags": law.has_lags,
            "scheduling": law.bounds,
            "scheduled": law.gain.scheduled,
            "region": law.has_region,
            "within": law.has_region,
            "formulas": law.bounds or law.has_region,
            "p_uses_input": law.p_uses_input,
            "gain_uses_input": law.gain_uses_input,
            "solves": law.solves,
            "filter": law.filter,
            "reference_term": law.reference_gain,
            "rates": law.largest_steps,
            "wrapped": law.periods,
            "conditional": law.conditional,
            "keeps_kick": law.conditional and law.windup.keeps_kick,
            # Files of format version 1 keep their inputs to the last bit.
            "remainder": law.conditional and real.suffix,
        }
        self.switches = {key for key, on in switches.items() if on} | self.formulas.helpers

    def render(self, template: str) -> str:
        text = "\n".join(self._lines(template)) + "\n"
        # Users' text comes in last, so that nothing reads it as part of a template.
        text = _DOUBLE_ONLY.sub(rf"\g<0>{self.real.suffix}", text)
        return Template(text).substitute(self.fields)

    def _lines(self, template: str) -> Iterator[str]:
        file = resources.files(__package__) / "templates" / template
        kept: list[bool] = []
        for line in file.read_text(encoding="ascii").splitlines():
            match line.split():
                case ["@if", *terms]:
                    kept.append(all((t.lstrip("!") in self.switches) != ("!" in t) for t in terms))
                case ["@end"]:
                    kept.pop()
                case ["@include", other] if all(kept):
                    yield from self._lines(other)
                case _ if all(kept):
                    yield line

    def _interface(self) -> dict[str, object]:
        design, macro = self.design, self.prefix.upper()

        def positions(kind: str, labels: Sequence[str]) -> str:
            names = [distinct(f"{macro}_{kind}_{word(n).upper()}", self.taken) for n in labels]
            return _enumerators(names, labels, range(len(labels)))

        flags = [f"    {macro}_OK = {Status.OK:d},"]
        flags += (f"    {macro}_{f.name} = {f:d}, /* {text} */" for f, text in MEANINGS.items())
        return {
            "version": __version__,
            "name": self.prefix,
            "NAME": macro,
            "real": self.real.name,
            "certificate": self._certificate(),
            "dt": self.real.literal(design.dt),
            "n_measured": len(design.measured_labels),
            "n_references": len(design.track),
            "n_inputs": len(design.input_labels),
            "n_signals": len(self.schedule.signal_labels),
            "measured_positions": positions("X", design.measured_labels),
            "reference_positions": positions("R", design.track),
            "input_positions": positions("U", design.input_labels),
            "flags": "\n".join(flags),
        }

    def _certificate(self) -> str:
        notes = self.law.caveats()
        if self.real.suffix:
            notes.append(
                "The certificate is for exact arithmetic. This code rounds gains and signals to "
                "float, which it does not cover."
            )
        lines = [*str(self.design).splitlines(), "", *notes, f"Log: {self.design.data_digest}"]
        wrapped = (
            part
            for line in lines
            for part in textwrap.wrap(comment(line), _WIDTH - 3, subsequent_indent="    ") or [""]
        )
        return "\n".join(f" * {line}".rstrip() for line in wrapped)

    def _tables(self) -> dict[str, object]:
        design, law, within = self.design, self.law, self.schedule.set
        layers = law.gain.layers
        titles = ["constant", *(f"times p[{j}]" for j in law.gain.scheduled)]
        gains = []
        for title, layer in zip(titles, layers, strict=True):
            gains += [
                f"    {{ /* {title} */",
                *(self._row(self._flushed(row), 8) for row in layer),
                "    },",
            ]
        slack = np.maximum(within.slack, self.real.slack * np.abs(within.bounds).max(axis=1))
        bounds = np.column_stack([within.bounds, within.centre, slack])
        if self.real.suffix:  # the tail of a slope, such as that of exp, may be below any float
            bounds[np.abs(bounds) < np.minimum(1e-37, slack[:, np.newaxis])] = 0.0
        return {
            "output_lags": design.lags.outputs,
            "input_lags": design.lags.inputs,
            "n_p": len(within),
            "n_gains": len(layers),
            "longest_dropout": LONGEST_DROPOUT,
            "largest": self.real.literal(self.real.largest),
            "z_labels": _wrapped(comment(", ".join(design.z_labels)), 0, " * ", _WIDTH - 25),
            "gains": "\n".join(gains),
            "scheduled": ", ".join(map(str, law.gain.scheduled)),
            "tracked": ", ".join(map(str, law.tracked)),
            "limits": "\n".join(self._row(self.real.inward(*pair), 4) for pair in law.limits),
            "bounds": "\n".join(self._row(row, 4) for row in bounds),
        }

    def _rig(self) -> dict[str, object]:
        law, literal = self.law, self.real.literal
        periods = [law.periods.get(i, 0.0) for i in range(len(self.design.measured_labels))]
        return {
            "same_input": literal(SAME_INPUT),
            "no_excess": literal(max(NO_EXCESS, self.real.tolerance)),
            "fade": literal(law.windup.fade if law.conditional else 0.0),
            "moves": _wrapped(", ".join(map(literal, law.largest_steps)), 4, ""),
            "periods": _wrapped(", ".join(map(literal, periods)), 4, ""),
            "reference_gain": "\n".join(self._row(row, 4) for row in law.reference_gain),
        }

    def _filter(self) -> dict[str, object]:
        """Only the terms that are not zero: with a long dead time, few are."""
        law, n_filter, terms = self.law, self.design.n_filter, []
        if law.filter:
            states, inputs = self.positions[: law.n_states], self.positions[law.n_states :]
            own = range(law.n_signals, law.n_signals + n_filter)
            at = [*states, *[-1] * len(law.tracked), *own, *inputs]
            for j, layer in zip([-1, *law.filter.scheduled], law.filter.layers, strict=True):
                terms += [
                    f"    {{{row}, {at[column]}, {j}, {self.real.literal(factor)}}},"
                    for (row, column), factor in np.ndenumerate(self._flushed(layer))
                    if factor
                ]
        terms = terms or ["    {0, 0, -1, 0},"]  # C has no empty arrays
        return {
            "n_filter": n_filter,
            "n_filter_terms": len(terms),
            "filter_terms": "\n".join(terms),
        }

    def _flushed(self, values: Array) -> Array:
        """Drop what is below any float, if it is nothing beside the other entries."""
        floor = min(1e-37, 1e-20 * np.abs(values).max()) if self.real.suffix else 0.0
        return np.where(np.abs(values) < floor, 0.0, values)

    def _row(self, values: Iterable[float], indent: int) -> str:
        return _wrapped(f"{{{', '.join(map(self.real.literal, values))}}},", indent, " ")

    def _formulas(self) -> dict[str, object]:
        features, write, literal = self.schedule.features, self.formulas.write, self.real.literal
        slopes = []
        for j, (label, node) in enumerate(zip(features.labels, features.variables, strict=True)):
            slopes.append(_wrapped(f"/* {comment(label)} */", 4, "   "))
            slopes.append(_wrapped(f"p[{j}] = {write(node)};", 4))
        conditions = [
            _wrapped(f"within({write(node)}, {literal(low)}, {literal(high)})", 8).lstrip()
            for node, (low, high) in features.limits.items()
        ]
        region = "    return " + "\n        && ".join(conditions) + ";"
        return {"slopes": "\n".join(slopes), "region": region}

    def _fixed_point(self) -> dict[str, object]:
        sweeps, trials = fixed_point.MOST_SWEEPS, fixed_point.MOST_TRIALS
        return {
            "tolerance": self.real.literal(self.real.tolerance),
            "accepted": self.real.literal(self.real.accepted),
            "most_sweeps": sweeps,
            "most_trials": trials,
            "most_evaluations": sweeps * self.law.n_inputs * (trials + 2) + 3,
        }


def _enumerators(names: Iterable[str], labels: Sequence[str], values: Iterable[int]) -> str:
    rows = zip(names, values, labels, strict=True)
    return "\n".join(f"    {name} = {i}, /* {comment(label)} */" for name, i, label in rows)


def _wrapped(text: str, indent: int, hanging: str = "    ", width: int = _WIDTH) -> str:
    return textwrap.fill(
        text,
        width,
        initial_indent=" " * indent,
        subsequent_indent=" " * indent + hanging,
        break_long_words=False,
        break_on_hyphens=False,
    )
