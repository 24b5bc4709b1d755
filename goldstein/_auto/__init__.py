"""The production solver, built around the loops of `_paper`."""
