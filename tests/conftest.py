import os
from pathlib import Path

# The matrices here are small: threads only fight the other test workers for the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# The docs' examples and the notebooks run in other folders, and find the public logs by this.
NAMED_LOGS = os.environ.get("VELOCITYCTL_LOGS")
LOGS = (
    Path(NAMED_LOGS or Path(__file__).resolve().parents[2] / "shared/logs").expanduser().resolve()
)
if LOGS.is_dir():
    os.environ["VELOCITYCTL_LOGS"] = str(LOGS)


@pytest.fixture(scope="session")
def logs():
    """The folder of measured logs, which is not part of the project."""
    if LOGS.is_dir():
        return LOGS
    if NAMED_LOGS:
        pytest.fail(f"VELOCITYCTL_LOGS names {LOGS}, which is not a folder")
    pytest.skip("set VELOCITYCTL_LOGS to the folder of the public logs in docs/real-logs.md")
