"""Logs: reading, preparing and judging them."""
