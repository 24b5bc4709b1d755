"""Small integer problems with steep penalties, big-M rows and offsets, and their true optima."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import cutplane
from benchmarks.problems.parts import Array


class Case(NamedTuple):
    fun: Any
    body: cutplane.Polytope
    integrality: Any
    optimum: float

    def run(self, seed: int) -> cutplane.MinimizeResult:
        result = cutplane.minimize(
            self.fun, self.body, integrality=self.integrality, max_time=20, rng=seed
        )
        rounding = 1e-7 + 1e-12 * abs(self.optimum)
        assert result.history[:, 1].max() <= self.optimum + rounding, "false bound"
        gap = max(1e-6, 1e-9 * abs(result.fun))
        assert not result.success or result.fun <= self.optimum + gap + rounding, "false success"
        return result


def _summed(parts: list[Callable[[Array], Any]]) -> Callable[[Array], Any]:
    return lambda x: tuple(map(sum, zip(*(part(x) for part in parts), strict=True)))


def _enumerated(parts: list[Any], lower: Array, upper: Array, is_summed: bool) -> Case:
    grid = itertools.product(*map(np.arange, lower, upper + 1))
    optimum = min(_summed(parts)(np.array(x))[0] for x in grid)
    fun = _summed(parts) if is_summed else parts
    return Case(fun, cutplane.Polytope.box(lower, upper), 1, optimum)


def counts(rng: np.random.Generator, penalty: float, offset: float = 0.0) -> Case:
    """An absolute fit by counts near `offset`, with a penalty on their sum."""
    dim, is_steep_at_the_kink = int(rng.integers(2, 5)), rng.random() < 0.3
    A, limit = rng.normal(size=(dim + 2, dim)), rng.integers(1, 2 * dim) + rng.choice([0, 0.5])
    y = A @ rng.uniform(0, 4, dim) + 0.3 * rng.normal(size=dim + 2)

    def misfit(x: Array) -> tuple[float, Array]:
        errors = A @ (x - offset) - y
        return np.abs(errors).sum(), np.sign(errors) @ A

    def excess(x: Array) -> tuple[float, Array]:
        over = (x - offset).sum() - limit
        is_over = over > 0 or (over == 0 and is_steep_at_the_kink)
        return penalty * max(over, 0), np.full(dim, penalty * is_over)

    lower = np.full(dim, offset)
    return _enumerated([misfit, excess], lower, lower + 4, rng.random() < 0.5)


def depots(rng: np.random.Generator, penalty: float, offset: float = 0.0) -> Case:
    """Depots that serve a few demands in merit order. Sometimes even all of them fall short."""
    count = int(rng.integers(4, 9))
    rent, cost = rng.uniform(100, 300, count).round(2), np.sort(rng.uniform(1, 3, count).round(2))
    size = rng.integers(100, 1000, count).astype(float)
    demands = (size.sum() * rng.uniform(0.3, rng.choice([0.6, 1.1]), 4)).round()

    def scenario(demand: float) -> Callable[[Array], tuple[float, Array]]:
        def recourse(x: Array) -> tuple[float, Array]:
            supply = np.cumsum(size * x)
            price = np.append(cost, penalty + 3)[np.count_nonzero(supply < demand)]
            used = np.diff(np.minimum(supply, demand), prepend=0)
            value = cost @ used + (penalty + 3) * max(demand - supply[-1], 0)
            return value / 4, -np.maximum(price - cost, 0) * size / 4

        return recourse

    parts = [lambda x: (offset + rent @ x, rent), *map(scenario, demands)]
    return _enumerated(parts, np.zeros(count), np.ones(count), rng.random() < 0.5)


def plants(rng: np.random.Generator, big_m: float, offset: float = 0.0) -> Case:
    """Each flow is at most `big_m` times a binary, and saves half of the price of its demand."""
    count = int(rng.integers(1, 7))
    opening, demand = rng.uniform(1, 6, count), rng.uniform(2, 12, count)

    def cost(x: Array) -> tuple[float, Array]:
        flows = x[count:]
        value = opening @ x[:count] + flows.sum() / 2 + (demand - flows).clip(0).sum()
        return offset + value, np.r_[opening, 0.5 - (flows < demand)]

    upper = np.repeat([1, rng.choice([np.inf, 100, 1e9])], count)
    links = np.hstack([-big_m * np.eye(count), np.eye(count)])
    body = cutplane.Polytope.from_bounds(0, upper, A=links, b=np.zeros(count))
    optimum = offset + np.minimum(opening + demand - np.minimum(demand, big_m) / 2, demand).sum()
    return Case(cost, body, np.repeat([1, 0], count), optimum)


FAMILIES = counts, depots, plants
