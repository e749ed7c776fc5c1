"""Direct data-driven control of nonlinear plants in velocity form."""

from .data.dictionary import DataDictionary as DataDictionary
from .errors import *  # noqa: F403

__version__ = "0.1.0"
