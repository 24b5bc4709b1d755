"""Quasi-Newton bundle steps, which do most of the descent for method="auto"."""
