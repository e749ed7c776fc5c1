"""Example plants, each with the features and the region that describe it."""

from .disc import UnbalancedDisc

__all__ = ["UnbalancedDisc"]
