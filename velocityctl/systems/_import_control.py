"""Import python-control without the GPL-licensed solver that it would bring along.

python-control imports cvxopt, where it is installed, for its passivity functions alone. A program
that only runs a saved controller must not load it, so that import waits until it is needed.
"""

from __future__ import annotations

import importlib
import importlib.util
import sys
from typing import Any


class _CvxoptOnFirstUse:
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # a probe by a tool such as inspect, not a use
            raise AttributeError(name)
        return getattr(importlib.import_module("cvxopt"), name)


def import_control_without_cvxopt() -> None:
    if "control" in sys.modules or "cvxopt" in sys.modules:
        return
    if importlib.util.find_spec("cvxopt") is None:
        return
    modules: dict[str, Any] = sys.modules
    modules["cvxopt"] = None  # makes `import cvxopt` raise, which python-control allows for
    try:
        importlib.import_module("control")
    finally:
        del modules["cvxopt"]
    if "control.passivity" in modules:
        modules["control.passivity"].cvx = _CvxoptOnFirstUse()
