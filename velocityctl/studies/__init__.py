"""Measurements on a simulated plant: the paper's claims, and controllers side by side."""

from .comparison import Comparison, compare
from .equilibria import forced_equilibrium
from .shifted import ShiftedCost, ShiftedStability, shifted_cost, shifted_stability

__all__ = [
    "Comparison",
    "ShiftedCost",
    "ShiftedStability",
    "compare",
    "forced_equilibrium",
    "shifted_cost",
    "shifted_stability",
]
