"""``velocityctl export``: a saved controller as C."""

from __future__ import annotations

import re
from argparse import Namespace
from pathlib import Path

from ..controller.realized import RealizedController
from .console import say


def run(arguments: Namespace) -> None:
    controller = RealizedController.load(arguments.controller)
    name = arguments.name
    if name is None:
        name = "_".join(re.findall(r"[A-Za-z0-9]+", Path(arguments.controller).stem))
        name = name if name[:1].isalpha() else f"controller_{name}".rstrip("_")
    written = controller.export_c(arguments.folder, name, precision=arguments.precision)
    say(f"Certificate: {controller.design.certificate}")
    say(f"Wrote {', '.join(map(str, written))}")
