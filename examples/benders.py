"""Benders decomposition: choose plant capacities now, and ship to customers in each scenario later.

A call solves one linear program a scenario. Where some scenario cannot be served, the cost is
infinite, and the duals of its shortfall give a feasibility cut.
"""

import numpy as np
from scipy.optimize import linprog

import cutplane

rng = np.random.default_rng(0)
plants, customers = 4, 6
build, ship = rng.uniform(5, 10, plants), rng.uniform(1, 8, (plants, customers))
reaches = (rng.random(ship.shape) < 0.5) | (np.arange(customers) % plants == np.c_[:plants])
demands = rng.uniform(20, 100, (5, customers))

# The variables are the shipments, then each customer's shortfall.
sent = np.hstack([np.kron(np.eye(plants), np.ones(customers)), np.zeros((plants, customers))])
received = np.hstack([np.kron(np.ones(plants), np.eye(customers)), np.eye(customers)])
routes = [(0, None if is_open else 0) for is_open in reaches.ravel()]


def second_stage(capacity, demand, prices, most_shortfall):
    bounds = routes + [(0, most_shortfall)] * customers
    return linprog(prices, sent, capacity, received, demand, bounds)


def expected_cost(capacity):
    value, slope = build @ capacity, build.copy()
    for demand in demands:
        served = second_stage(capacity, demand, np.append(ship, np.zeros(customers)), 0)
        if not served.success:
            short = second_stage(capacity, demand, np.append(0 * ship, np.ones(customers)), None)
            normal = short.ineqlin.marginals
            return cutplane.Cut(normal, normal @ capacity - short.fun)
        value += served.fun / len(demands)
        slope += served.ineqlin.marginals / len(demands)
    return value, slope


result = cutplane.minimize(expected_cost, cutplane.Polytope.box(np.zeros(plants), np.inf), rng=rng)
print(result)
assert result.success
