"""Whatever is imported first, the GPL-licensed solver stays unloaded."""

import subprocess
import sys

# One process: python-control is forgotten between the names, and its slow dependencies are kept.
EVERY_NAME_FIRST = """
import sys
import velocityctl

hooks = sys.meta_path[1:]
by_module = {}
for name in velocityctl.__all__:
    value = getattr(velocityctl, name)
    by_module[getattr(value, "__module__", None) or value.__name__] = name
statements = [f"from velocityctl import {name}" for name in by_module.values()]
for statement in [*statements, "import velocityctl.plots", "import velocityctl, control"]:
    assert not {"cvxopt", "picos"} & set(sys.modules)
    for module in list(sys.modules):
        if module in ("control", "control.passivity") or module.startswith("velocityctl"):
            del sys.modules[module]
    sys.meta_path[:] = hooks
    exec(statement)
    assert not {"cvxopt", "picos"} & set(sys.modules), statement

assert control.ispassive(control.ss(-1, 1, 1, 1)) and "cvxopt" in sys.modules
"""


def test_no_public_name_loads_the_solver_and_passivity_still_works():
    done = subprocess.run([sys.executable, "-c", EVERY_NAME_FIRST], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
