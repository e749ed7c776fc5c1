"""Discrete-time systems, plants, their velocity form, and the closed loop."""
