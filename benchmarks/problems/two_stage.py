"""Two-stage stochastic programs from the public collections, and the usual ways to solve them."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

import cutplane
from benchmarks.problems.parts import Array, Function


class Stage(NamedTuple):
    """Minimise cost . x over low <= rows x <= high and lower <= x <= upper."""

    cost: Array
    rows: Any
    low: Array
    high: Array
    lower: Array
    upper: Array

    def solver(self, integers: int = 0) -> highspy.Highs:
        """With that many leading variables whole."""
        highs, rows = highspy.Highs(), sparse.csr_array(self.rows)
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("mip_rel_gap", 1e-7)
        columns = np.arange(len(self.cost), dtype=np.int32)
        highs.addVars(len(columns), self.lower, self.upper)
        highs.changeColsCost(len(columns), columns, self.cost)
        highs.changeColsIntegrality(integers, columns[:integers], np.ones(integers, np.uint8))
        _add_rows(highs, rows, self.low, self.high)
        return highs


@dataclass
class TwoStage:
    """The second stage has a row of `low` and `high` for each scenario, less `technology` @ x."""

    first: Stage
    second: Stage
    technology: Any
    is_integer: bool = False
    seconds: float = 0.0  # spent in the subproblems
    _bases: dict[int, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        second = self.second
        self.dim, self.count = len(self.first.cost), len(second.low)
        # Each row's value is a variable, since highspy 1.10 changes only columns' bounds in bulk.
        zeros = np.zeros(second.rows.shape[0])
        self._highs = Stage(
            np.append(zeros, second.cost),
            sparse.hstack([-sparse.eye_array(len(zeros)), second.rows]),
            zeros,
            zeros,
            np.append(second.low[0], second.lower),
            np.append(second.high[0], second.upper),
        ).solver()

    def body(self) -> cutplane.Polytope:
        _, rows, low, high, lower, upper = self.first
        rows, equal = sparse.csr_array(rows), low == high
        A, b = sparse.vstack([rows[~equal], -rows[~equal]]), np.append(high[~equal], -low[~equal])
        return cutplane.Polytope.from_bounds(
            lower, upper, A=A, b=b, A_eq=rows[equal], b_eq=low[equal]
        )

    def components(self, x: Array) -> tuple[Array, Array]:
        """The first stage's cost, and then each scenario's share of the mean."""
        began, highs, used = time.process_time(), self._highs, self.technology @ x
        values, duals = np.empty(self.count), np.empty((self.count, len(used)))
        rows = np.arange(len(used), dtype=np.int32)
        for k in range(self.count):
            highs.changeColsBounds(
                len(rows), rows, self.second.low[k] - used, self.second.high[k] - used
            )
            if k in self._bases:
                highs.setBasis(self._bases[k])
            highs.run()
            values[k], duals[k] = highs.getObjectiveValue(), highs.getSolution().row_dual
            self._bases[k] = highs.getBasis()
        slopes = np.vstack([self.first.cost, -duals @ self.technology / self.count])
        self.seconds += time.process_time() - began
        return np.append(self.first.cost @ x, values / self.count), slopes

    def extensive_form(self, seconds: float = np.inf) -> float:
        """The optimum, or NaN if the time runs out."""
        first, second, count = self.first, self.second, self.count
        blocks = [
            sparse.vstack([self.technology] * count),
            sparse.block_diag([second.rows] * count),
        ]
        whole = Stage(
            np.append(first.cost, np.tile(second.cost / count, count)),
            sparse.block_array([[first.rows, None], blocks]),
            np.append(first.low, second.low),
            np.append(first.high, second.high),
            np.append(first.lower, np.tile(second.lower, count)),
            np.append(first.upper, np.tile(second.upper, count)),
        ).solver(self.dim * self.is_integer)
        whole.setOptionValue("time_limit", seconds)
        whole.run()
        is_solved = whole.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return whole.getObjectiveValue() if is_solved else np.nan

    def l_shaped(self) -> Iterator[tuple[float, float]]:
        """The multi-cut method: the best value and the bound, after each call."""
        first, count, best = self.first, self.count, np.inf
        master = first._replace(  # no second stage here has a negative cost
            cost=np.append(first.cost, np.ones(count)),
            rows=sparse.hstack([first.rows, sparse.csr_array((len(first.low), count))]),
            lower=np.append(first.lower, np.zeros(count)),
            upper=np.append(first.upper, np.full(count, np.inf)),
        ).solver(self.dim * self.is_integer)
        while True:
            master.run()
            yield best, master.getObjectiveValue()
            x, estimates = np.split(np.array(master.getSolution().col_value), [self.dim])
            x = x.round() if self.is_integer else x
            values, slopes = self.components(x)
            best, short = min(best, values.sum()), values[1:] > (1 + 1e-9) * estimates
            cuts = sparse.hstack([sparse.csr_array(slopes[1:]), -sparse.eye_array(count)], "csr")[
                short
            ]
            _add_rows(master, cuts, np.full(short.sum(), -np.inf), (slopes @ x - values)[1:][short])


def sampled(folder: Path, name: str, scenarios: int, seed: int = 0) -> TwoStage:
    """Of "20term", "ssn" or "storm"."""
    data, rng = dict(np.load(folder / f"{name}.npz")), np.random.default_rng(seed)
    (m, d), cost, outcomes = data["first_stage"], data["cost"], data["outcomes"]
    places, shape = (data["rows"], data["columns"]), (len(data["low"]), len(cost))
    matrix = sparse.csr_array((data["entries"], places), shape)
    sides = np.array([data["low"], data["high"]])[:, None].repeat(scenarios, axis=1)
    for row in np.unique(outcomes[:, 0]).astype(int):
        amounts, chances = outcomes[outcomes[:, 0] == row, 1:].T
        is_limited = np.isfinite(sides[:, 0, row])
        sides[is_limited, :, row] = rng.choice(amounts, scenarios, p=chances / chances.sum())
    first = Stage(cost[:d], matrix[:m, :d], *sides[:, 0, :m], data["lower"][:d], data["upper"][:d])
    second = Stage(cost[d:], matrix[m:, d:], *sides[:, :, m:], data["lower"][d:], data["upper"][d:])
    return TwoStage(first, second, matrix[m:, :d])


def warehouses(folder: Path, name: str, scenarios: int = 1, seed: int = 0) -> TwoStage:
    """OR-Library's "cap" problems. With several scenarios, each customer comes in 80% of them."""
    sites, customers, *rest = map(float, (folder / f"{name}.txt").read_text().split())
    d, n, eye = int(sites), int(customers), sparse.eye_array
    capacities, rents = np.reshape(rest[: 2 * d], (d, 2)).T
    table = np.reshape(rest[2 * d :], (n, d + 1))
    demands, freight = table[:, 0], table[:, 1:]
    comes = np.random.default_rng(seed).random((scenarios, n)) < (0.8 if scenarios > 1 else 1)
    # The share of each customer that each site serves, and then the share that none does.
    served = sparse.hstack([sparse.kron(eye(n), np.ones((1, d))), eye(n)])
    loads = sparse.vstack([sparse.kron(demands[None], eye(d)), eye(n * d)])
    rows = sparse.vstack([served, sparse.hstack([loads, sparse.csr_array((loads.shape[0], n))])])
    cost = np.append(freight, 2 * (freight.max(axis=1) + rents.max()))
    low, high = (
        np.pad(1.0 * comes, [(0, 0), (0, loads.shape[0])], constant_values=end)
        for end in (-np.inf, 0)
    )
    second = Stage(cost, rows, low, high, 0 * cost, np.full(len(cost), np.inf))
    first = Stage(
        rents,
        capacities[None],
        demands.sum(keepdims=True),
        np.array([np.inf]),
        np.zeros(d),
        np.ones(d),
    )
    opened = [sparse.csr_array((n, d)), sparse.diags_array(capacities), *[eye(d)] * n]
    return TwoStage(first, second, -sparse.vstack(opened, "csr"), is_integer=True)


def newsvendor(scenarios: int, dim: int, seed: int = 0) -> tuple[Function, float]:
    """Cheap components, one for each scenario of demand; and the minimum of their sum."""
    rng = np.random.default_rng(seed)
    demand, cost = rng.lognormal(4, 0.4, (scenarios, dim)), rng.uniform(1, 2, dim)
    price = cost * rng.uniform(2, 4, dim)

    def components(x: Array) -> tuple[Any, Array]:
        values = cost @ x + np.maximum(demand - x, 0) @ price
        return values / scenarios, (cost - (demand > x) * price) / scenarios

    ranks = np.ceil(scenarios * (1 - cost / price)).astype(int) - 1
    return components, components(np.sort(demand, axis=0)[ranks, range(dim)])[0].sum()


def _add_rows(highs: highspy.Highs, rows: Any, low: Array, high: Array) -> None:
    starts, columns = rows.indptr[:-1].astype(np.int32), rows.indices.astype(np.int32)
    highs.addRows(len(low), low, high, rows.nnz, starts, columns, rows.data)
