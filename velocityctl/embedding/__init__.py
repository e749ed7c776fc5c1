"""Scheduling maps, features and the scheduling set."""
