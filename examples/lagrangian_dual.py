"""Bound a knapsack with four capacities by its Lagrangian dual, and recover the relaxed solution.

With the capacities priced, each item is taken or left on its own, so one call is cheap here. In
practice that subproblem is the costly part, and the number of calls is what counts.
"""

import numpy as np

import cutplane

rng = np.random.default_rng(0)
profits, weights = rng.uniform(1, 10, 60), rng.uniform(1, 10, (4, 60))
capacities = weights.sum(axis=1) / 3
choices = []


def dual(prices: np.ndarray) -> tuple[float, np.ndarray]:
    choices.append(taken := profits > prices @ weights)
    spare = capacities - weights @ taken
    return profits @ taken + prices @ spare, spare


# Prices have no natural upper bound, and need none.
result = cutplane.minimize(dual, cutplane.Polytope.box(np.zeros(4), np.inf), rng=rng)
print(result)
assert result.success

# The weights that prove the bound also average the choices into a feasible, optimal one.
shares = result.weights[:, 0] @ choices
print("profit", profits @ shares, "with spare capacity", (capacities - weights @ shares).round(6))
