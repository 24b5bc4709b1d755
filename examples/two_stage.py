"""A two-stage program by scenarios: stock three warehouses now, and serve five towns later.

Each scenario is one function in a list, so the solver keeps a plane for each. That takes far fewer
rounds than their sum would, and the scenarios of a round are solved side by side.
"""

from functools import partial

import numpy as np
from scipy.optimize import linprog

import cutplane

rng = np.random.default_rng(0)
warehouses, towns = 3, 5
purchase, demands = rng.uniform(2, 4, warehouses), rng.uniform(10, 60, (12, towns))

# The second stage's variables are the deliveries, then each town's shortfall.
prices = np.append(rng.uniform(1, 6, warehouses * towns), np.full(towns, 20)) / len(demands)
sent = np.pad(np.kron(np.eye(warehouses), np.ones(towns)), [(0, 0), (0, towns)])
received = np.kron(np.ones(warehouses + 1), np.eye(towns))


def first_stage(stock):
    return purchase @ stock, purchase


def scenario(demand, stock):
    served = linprog(prices, sent, stock, received, demand)
    return served.fun, served.ineqlin.marginals


parts = [first_stage, *(partial(scenario, demand) for demand in demands)]
stocks = cutplane.Polytope.box(np.zeros(warehouses), np.inf)
result = cutplane.minimize(parts, stocks, x0=np.full(warehouses, 50), workers=2, rng=rng)
print(result)
assert result.success
