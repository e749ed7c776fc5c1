"""The realized control law: running, saving and exporting it."""
