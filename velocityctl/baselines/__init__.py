"""The controllers that the paper compares against. They carry no certificate."""

from .lpv import direct_lpv
from .lti import de_persis_tesi
from .state_feedback import StateFeedback

__all__ = ["StateFeedback", "de_persis_tesi", "direct_lpv"]
