"""Reference bundle methods, on an `Instance` p and an oracle like `p.components`.

Each yields (best value, lower bound) after every call. The bound is HiGHS's, and not rigorous.
"""

from collections.abc import Callable, Iterator
from typing import Any

import highspy
import numpy as np
from scipy import linalg, sparse

from benchmarks.problems.parts import Array
from benchmarks.problems.sums import Instance, Pair

Oracle = Callable[[Array], Pair]
Brackets = Iterator[tuple[float, float]]


class Model:
    def __init__(self, p: Instance, k: int) -> None:
        """The planes g . x - r[k] <= b, kept as a warm-started LP that minimises sum(r)."""
        self.p, self.k, self.d, self.lp = p, k, len(p.x0), highspy.Highs()
        self.lp.setOptionValue("output_flag", False)
        self.lp.setOptionValue("primal_feasibility_tolerance", 1e-10)
        cost = np.append(np.zeros(self.d), np.ones(k))
        self.lp.addCols(len(cost), cost, cost - np.inf, cost + np.inf, 0, [], [], [])
        eye, (E, e) = np.eye(self.d), ([], []) if p.A_eq is None else ([p.A_eq, -p.A_eq], p.b_eq)
        self.A, self.sent = np.pad(np.vstack([eye, -eye, *E]), [(0, 0), (0, k)]), 2 * self.d
        self.b, self.r = np.r_[p.upper, -p.lower, e, np.negative(e)], -np.inf

    def add(self, x: Array, values: Array, slopes: Array) -> None:
        new = values > self.r + 1e-12 * abs(values)  # the planes that the last master lacked
        self.A = np.vstack([self.A, np.hstack([slopes, -np.eye(self.k)])[new]])
        self.b = np.append(self.b, (slopes @ x - values)[new])

    def solve(self, centre: Any = 0.0, radius: Any = np.inf) -> Pair:
        A, b, self.sent = sparse.csr_array(self.A[self.sent :]), self.b[self.sent :], len(self.b)
        self.lp.addRows(len(b), b - np.inf, b, A.nnz, A.indptr, A.indices, A.data)
        box = np.maximum(self.p.lower, centre - radius), np.minimum(self.p.upper, centre + radius)
        self.lp.changeColsBounds(self.d, np.arange(self.d), *box)
        self.lp.run()
        x, r = np.split(np.array(self.lp.getSolution().col_value), [self.d])
        return x.clip(*box), r


class Projector:
    def __init__(self, n: int) -> None:
        """Goldfarb and Idnani's projection on A y <= b, warm as rows come and b changes."""
        self.Q, self.R, self.active = np.eye(n, order="F"), np.empty((n, 0)), []

    def _drop(self, i: int) -> None:
        self.Q, self.R = linalg.qr_delete(self.Q, self.R, i, 1, "col", True, False)
        del self.active[i]

    def _back(self, v: Array, trans: int = 0) -> Array:
        return linalg.solve_triangular(self.R[: len(v)], v, trans, check_finite=False)

    def __call__(self, A: Array, b: Array, point: Array) -> Array:
        while True:
            w = point @ self.Q[:, : len(self.active)] - self._back(b[self.active], 1)
            if (u := self._back(w)).min(initial=0) >= 0:
                break
            self._drop(u.argmin())
        y, lengths = point - self.Q[:, : len(w)] @ w, np.sqrt(np.einsum("ij,ij->i", A, A))
        while True:
            excess = (A @ y - b) / lengths
            excess[self.active] = 0
            if excess[j := excess.argmax()] <= 1e-12 * abs(y).max():
                return y
            u = np.append(u, 0.0)
            while j not in self.active:
                m, w = len(self.active), A[j] @ self.Q
                r, room = self._back(w[:m]), w[m:] @ w[m:]
                full = (A[j] @ y - b[j]) / room if room > 1e-22 * (w @ w) else np.inf
                steps = np.append(np.where(r > 0, u[:m] / np.maximum(r, 1e-200), np.inf), full)
                if (step := steps[i := steps.argmin()]) == np.inf:
                    return y  # empty, to rounding error
                y, u = y - step * (self.Q[:, m:] @ w[m:]), u + step * np.append(-r, 1)
                if i == m:
                    self.Q, self.R = linalg.qr_insert(self.Q, self.R, +A[j], m, "col", None, True)
                    self.active.append(j)
                else:
                    self._drop(i)
                    u = np.delete(u, i)


def level(oracle: Oracle, p: Instance, share: float = 0.7) -> Brackets:
    """Lemarechal, Nemirovskii and Nesterov's method, projecting the best point. One component."""
    model, project, x, best = Model(p, 1), Projector(len(p.x0)), p.x0, np.inf
    while True:
        model.add(x, *(answer := oracle(x)))
        if answer[0][0] < best:
            centre, best = x, answer[0][0]
        yield best, (bound := model.solve()[1][0])
        b = model.b - model.A[:, -1] * (bound + share * (best - bound))
        x = project(model.A[:, :-1], b, centre).clip(p.lower, p.upper)


def proximal(oracle: Oracle, p: Instance, rtol: float = 1e-6) -> Brackets:
    """A proximal bundle method. Its QP is a projection on the epigraphs from far below."""
    (here, slopes), centre, d, bound, nulls = oracle(p.x0), p.x0, len(p.x0), -np.inf, 0
    model, project, best = Model(p, len(here)), Projector(d + len(here)), here.sum()
    model.add(centre, here, slopes)
    steep = 30 * np.linalg.norm(slopes.sum(axis=0))
    t, units = 0.3 * np.linalg.norm(p.upper - p.lower) / steep, np.r_[np.ones(d), 0 * here + steep]
    longest = 1e12 * t  # beyond this the projection overflows
    while True:
        yield best, bound
        y = project(model.A * units, model.b, np.append(centre, here / steep - t * steep)) * units
        x, model.r = y[:d].clip(p.lower, p.upper), y[d:]
        (values, slopes), promised = oracle(x), (here - model.r).sum()
        model.add(x, values, slopes)
        best, gain, nulls = min(best, values.sum()), (here - values).sum(), nulls + 1
        if gain >= 0.1 * promised > 0:
            centre, here, t, nulls = x, values, t * (2 if gain >= 0.5 * promised else 1), 0
        elif nulls % 10 == 0 and gain + slopes.sum(axis=0) @ (x - centre) > 3 * promised:
            t /= 2
        if promised <= 0.3 * rtol * abs(best):
            bound, t = model.solve()[1].sum(), min(4 * t, longest)


def boxstep(oracle: Oracle, p: Instance, rtol: float = 1e-6) -> Brackets:
    """Multi-cut with a box trust region, after Linderoth and Wright."""
    (here, slopes), centre, radius, bound = oracle(p.x0), p.x0, 0.01 * (p.upper - p.lower), -np.inf
    model, best, worse = Model(p, len(here)), here.sum(), 0
    model.add(centre, here, slopes)
    while True:
        yield best, bound
        x, model.r = model.solve(centre, radius)
        (values, slopes), promised = oracle(x), (here - model.r).sum()
        model.add(x, values, slopes)
        best, gain = min(best, values.sum()), (here - values).sum()
        if gain >= 1e-4 * promised > 0:
            centre, here, worse, radius = x, values, 0, radius * (2 if gain > promised / 2 else 1)
        elif (worse := worse + (gain < 0)) >= 3 and gain < -promised:
            radius, worse = radius / 2, 0
        if promised <= rtol * abs(best):
            bound, radius = model.solve()[1].sum(), 2 * radius
