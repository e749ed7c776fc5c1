"""Discrete-time systems, plants, their velocity form, and the closed loop."""

from ._import_control import import_control_without_cvxopt

import_control_without_cvxopt()
