"""Pictures of logs, designs and runs. Each function returns a matplotlib figure."""

from .logs import log
from .report import summary
from .runs import storage
from .scheduling import coverage, gains
from .tuned import tuning

__all__ = ["coverage", "gains", "log", "storage", "summary", "tuning"]
