"""What all plots share."""

from __future__ import annotations

from typing import Any

import matplotlib.pyplot as plt
from matplotlib.figure import Figure, FigureBase, SubFigure


def literal(text: str) -> str:
    """Keep matplotlib from reading a user's name as mathematics, or from hiding it in a legend."""
    escaped = text.replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def short(text: str, width: int) -> str:
    """Return a user's text for a label, without its middle if it is longer than `width`."""
    if len(text) > width:
        text = f"{text[: width // 2]}…{text[len(text) - (width - 1) // 2 :]}"
    return literal(text)


def page(width: float, height: float, title: str = "") -> Figure:
    """Return an empty figure of this size in inches."""
    figure = plt.figure(figsize=(width, height), layout="constrained")
    if title:
        figure.suptitle(literal(title))
    return figure


def parts(figure: FigureBase, rows: int, columns: int, **ratios: Any) -> list[SubFigure]:
    """Split a figure into parts that each have a layout and a title of their own."""
    return list(figure.subfigures(rows, columns, squeeze=False, **ratios).flat)


def grid(rows: int, columns: int = 1, title: str = "", **options: Any) -> tuple[Figure, Any]:
    """Return a figure and a 2-D array of axes."""
    size = (max(8.0, 4.2 * columns), 0.8 + 1.9 * rows)
    figure, axes = plt.subplots(
        rows, columns, figsize=size, squeeze=False, layout="constrained", **options
    )
    for each in axes.flat:
        each.grid(alpha=0.3)
    if title:
        figure.suptitle(literal(title))
    return figure, axes
