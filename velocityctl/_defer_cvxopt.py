"""Keep python-control from loading the GPL-licensed solver before anything needs it.

python-control imports cvxopt, where it is installed, for its passivity functions alone. A program
that only runs a saved controller must not load it. An import hook holds for whichever module
imports python-control first, and costs the command line's start nothing.
"""

from __future__ import annotations

import importlib
import sys
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import find_spec
from types import ModuleType
from typing import Any

_IMPORTER = "control.passivity"


class _CvxoptOnFirstUse:
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # a probe by a tool such as inspect, not a use
            raise AttributeError(name)
        return getattr(importlib.import_module("cvxopt"), name)


class _LoaderWithoutCvxopt(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        if "cvxopt" in sys.modules or find_spec("cvxopt") is None:
            super().exec_module(module)
            return
        modules: dict[str, Any] = sys.modules
        modules["cvxopt"] = None  # makes `import cvxopt` raise, which python-control allows for
        try:
            super().exec_module(module)
        finally:
            del modules["cvxopt"]
        vars(module)["cvx"] = _CvxoptOnFirstUse()


class _Finder:
    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name == _IMPORTER else None
        if spec is None or not isinstance(spec.loader, SourceFileLoader):
            return None
        spec.loader = _LoaderWithoutCvxopt(name, spec.loader.path)
        return spec


def defer_cvxopt() -> None:
    if _IMPORTER not in sys.modules:
        sys.meta_path.insert(0, _Finder())
