"""Logs: holding, preparing and judging them."""
