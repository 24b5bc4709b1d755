"""Fits by a loss of the residuals: the prox-linear method, and its convex model."""
