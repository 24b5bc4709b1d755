"""Derivatives by torch and JAX, in float64. Neither is imported until it is asked for."""
