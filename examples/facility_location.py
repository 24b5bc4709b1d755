"""Facility location: decide now which depots to open, and ship to customers in each scenario later.

A depot is open or shut, so its variable is a whole number. Each scenario is one function of the
list. Where the open depots cannot meet a scenario's demand, it returns a feasibility cut.
"""

from functools import partial

import numpy as np
from scipy.optimize import linprog

import cutplane

rng = np.random.default_rng(0)
depots, customers, scenarios = 8, 12, 5
rents, capacities = rng.uniform(150, 300, depots), rng.uniform(150, 300, depots)
freight = np.linalg.norm(rng.random((depots, 1, 2)) - rng.random((customers, 2)), axis=2) * 5
demands = rng.uniform(20, 80, (scenarios, customers))

# The second stage has a variable for the shipment from each depot to each customer.
sent = np.kron(np.eye(depots), np.ones(customers))
received = np.kron(np.ones(depots), np.eye(customers))


def rent(is_open):
    return rents @ is_open, rents


def shipping(demand, is_open):
    """It is also asked about depots that are partly open, while the relaxation is solved."""
    if capacities @ is_open < demand.sum():
        return cutplane.Cut(-capacities, -demand.sum())
    plan = linprog(freight.ravel(), sent, capacities * is_open, received, demand)
    return plan.fun / scenarios, plan.ineqlin.marginals * capacities / scenarios


costs = [rent, *(partial(shipping, demand) for demand in demands)]
result = cutplane.minimize(costs, cutplane.Polytope.box(np.zeros(depots), 1), integrality=1, rng=0)
print(result)
assert result.success
