"""The user's functions: calls and budgets, derivatives, constraints and the journal."""
