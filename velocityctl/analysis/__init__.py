"""A finished design: predicted runs, its storage along a run, and validation."""
