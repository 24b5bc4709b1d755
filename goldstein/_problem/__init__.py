"""The one door to the user's functions: derivatives, units, constraints and names."""
