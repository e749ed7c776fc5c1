"""Checks that the lags and features which a certificate assumes are the log's own.

Each check looks for a rival: a model that explains the log significantly better, or as well. A
design covers a rival if it would also be stable on that plant.
"""

from .examination import rivals_of as rivals_of
from .log_faults import faults_of as faults_of
from .rival import Proposal as Proposal
from .rival import Rival as Rival
