"""`minimax`: the largest of many smooth functions, minimised on its epigraph."""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeResult

from cutplane._support.checks import EPS, Array, positive
from goldstein._auto.goal import DEFAULT_LEVEL
from goldstein._auto.settings import switched_off
from goldstein._evaluation.derivatives import Function, Jac
from goldstein._evaluation.jacobians import Matrix, dense, dense_row
from goldstein._evaluation.tolerance import Tolerance
from goldstein._solvers.minimize import run_to_the_end
from goldstein._solvers.naming import takes_names
from goldstein._solvers.options import Options, starting_point
from goldstein._solvers.results import Result
from goldstein._solvers.vector import STUCK, VectorSolver
from goldstein._status import Status, Stop

# Of the rows, so that `constraint_tol` lets no piece exceed t by a visible share.
_STRETCH = 1e3
# Under noise the epigraph is given up once this many Jacobians have gained no more than the noise.
_IDLE_JACOBIANS = 6


@takes_names("the Jacobian")
def minimax(
    fun: Function,
    x0: Any,
    args: Any = (),
    *,
    jac: Jac = None,
    absolute: bool = False,
    **options: Any,
) -> OptimizeResult:
    """Minimise the largest entry of a vector of smooth functions, such as a fit's residuals.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` returns the vector.
    x0, args
        As in `minimize`.
    jac : True, callable, "torch", "jax", "2-point" or "3-point", optional
        The Jacobian, dense or sparse, with a row for each entry. True if `fun` returns it too.
        By default it is taken by differences.
    absolute : bool
        Minimise the largest absolute value.
    **options
        The keywords of `minimize`, such as `bounds` and `constraints`.

    Returns
    -------
    scipy.optimize.OptimizeResult
        As from `minimize` on the maximum, to which its certificate refers. Also:

        ``residuals``
            The vector at x.
        ``active``, ``weights``
            The indices of the entries that hold the maximum up, and their weights, which sum to 1.

    Examples
    --------
    >>> import numpy as np, goldstein
    >>> t = np.linspace(0, 1, 101)
    >>> errors, basis = lambda c: c[0] * t + c[1] - t**2, np.vander(t, 2)
    >>> line = goldstein.minimax(errors, [0, 0], jac=lambda c: basis, absolute=True, rng=0)
    >>> round(line.fun, 6), line.active.tolist(), line.weights.round(3).tolist()
    (0.125, [0, 50, 100], [0.25, 0.5, 0.25])
    """
    solver = _Minimax(starting_point(x0, "x0"), Options(**options), bool(absolute))
    return solver.solve(fun, jac, args, {"absolute": bool(absolute)})


class _Minimax(VectorSolver):
    """Its "pieces" are the residuals, followed by their negatives if it is `absolute`."""

    name = "minimax"

    def __init__(self, start: Array, options: Options, absolute: bool) -> None:
        super().__init__(start, options)
        self._absolute = absolute
        self._weights = np.zeros(0)  # of the pieces, on the epigraph
        self._tops: dict[bytes, int] = {}  # the largest piece at each point
        self._record_low, self._record_at = math.inf, 0

    def objective(self, x: Array, residuals: Array) -> float:
        # Of pieces that tie, the one that a user's own argmax would pick.
        row = int((np.abs(residuals) if self._absolute else residuals).argmax())
        is_negated = self._absolute and residuals[row] < 0
        self._tops[x.tobytes()] = row + len(residuals) * bool(is_negated)
        return float(-residuals[row] if is_negated else residuals[row])

    def gradient(self, x: Array) -> Array:
        jacobian = self.residuals.jacobian(x)
        is_negated, row = divmod(self._tops[x.tobytes()], self.residuals.count)
        return (-1.0 if is_negated else 1.0) * dense_row(jacobian, row)

    def descend(self) -> Result:
        scheme = self.residuals.scheme
        # Only the solver's own differences can answer for a tolerance, and they cost more.
        result = self._on_the_epigraph(self.start.ravel(), scheme if self.is_strict else None)
        is_noisy = self.residuals.differences.true_noise > 0
        if scheme and not (self.is_strict or is_noisy) and result.status in STUCK:
            result = self._on_the_epigraph(result.x.ravel(), scheme)
        return result

    def influence(self, x: Array) -> tuple[Array, float]:
        weights = self._weights / (self._weights.sum() or 1.0)
        slopes = weights @ abs(self._slopes(x)) + np.ones(len(self.box)) @ abs(self.box.jacobian(x))
        return slopes, abs(self.residuals.objective(x))

    def steps_to_each_piece(self, x: Array, tolerance: Tolerance) -> list[tuple[Array, Array]]:
        """For each piece with weight, the shortest step after which it leads the others."""
        active = np.flatnonzero(self._weights > 0)
        if not len(active):
            return []
        is_free = (self.box.lower < x) & (x < self.box.upper)
        values, slopes = self._pieces(x), dense(self._slopes(x)[active])
        terms = np.abs(slopes) @ np.abs(x) + np.abs(values[active])
        lead = 4 * (values.max() - values[active].min()) + 1e3 * EPS * terms.max() + 1e-100
        steps = lead * np.linalg.pinv((slopes - slopes.mean(axis=0)) * is_free).T
        widths = lead / (10 * len(x) * np.abs(slopes).max(axis=0) + 1e-100)
        return [(step, widths) for step in steps]

    def describe(self, result: Result) -> None:
        count, pieces, shares = self.residuals.count, np.arange(len(self._weights)), self._weights
        if (certificate := result.certificate) is not None:
            pieces = np.array([self._tops[point.tobytes()] for point in certificate.points])
            shares = certificate.weights
        weights = np.bincount(pieces % count, shares, count)
        if not weights.any():
            weights[self._tops[result.x.tobytes()] % count] = 1.0
        active = np.flatnonzero(weights > 0)
        result.update(active=active, weights=weights[active] / weights.sum())

    def _pieces(self, x: Array) -> Array:
        residuals = self.residuals(x)
        return np.append(residuals, -residuals) if self._absolute else residuals

    def _slopes(self, x: Array) -> Matrix:
        rows = self.residuals.jacobian(x)
        if not self._absolute:
            return rows
        return (
            sparse.vstack([rows, -rows], "csr")
            if sparse.issparse(rows)
            else np.vstack([rows, -rows])
        )

    def _on_the_epigraph(self, start: Array, scheme: str | None) -> Result:
        """Minimise t over (x, t), with every piece at most t."""
        box, given, x = self.box, self.options, self.box.clip(start)
        # The unit of t. A variable that starts at 0 is taken to be as large as t, and a guess that
        # is too large costs fewer calls than one that is too small.
        size = (np.abs(self.residuals(x)).max() or 1.0) / 10
        scales, eps = given.scales(len(x)), given.eps
        if eps is not None or given.delta is not None:
            eps = positive(DEFAULT_LEVEL if eps is None else eps, "eps") / size
        options = Options(
            bounds=Bounds(np.append(box.lower, -np.inf), np.append(box.upper, np.inf)),
            constraints=self._rows(scheme, size),
            constraint_tol=given.constraint_tol,
            delta=given.delta,
            eps=eps,
            rtol=given.rtol,
            x_scale=None if scales is None else np.append(scales, 1.0),
            second_start=given.second_start,
        )
        up, top = np.append(0 * x, 1.0), np.append(x, self.residuals.objective(x) / size)
        problem = options.problem(lambda z: (z[-1], up), True, (), top, self.inner_budget())
        record = self.record.resumed(lambda point: self.point(point.x[:-1]))
        with switched_off("probe_plateaus"):  # t alone would not show what a variable does
            lifted = run_to_the_end(problem, top, options, self.rng, record)
        return self._lowered(lifted, size)

    def _rows(self, scheme: str | None, size: float) -> list[Any]:
        """Of the epigraph: the pieces, then the user's linear rows, then the others."""
        box = self.box
        flat, curved = box.linear, np.flatnonzero(~box.linear)

        def excess(z: Array) -> Array:
            return _STRETCH * (self._pieces(z[:-1]) / size - z[-1])

        def slopes(z: Array) -> Any:
            self._stop_in_noise(z[:-1])
            return _STRETCH * _widened(self._slopes(z[:-1]) / size, -1.0)

        rows = [NonlinearConstraint(excess, -np.inf, 0, scheme or slopes)]
        if flat.any():
            matrix = _widened(box.linear_matrix())
            rows.append(LinearConstraint(matrix, box.low[flat], box.high[flat]))
        if len(curved):
            jac = "2-point" if box.inexact else lambda z: _widened(box.jacobian(z[:-1])[curved])
            limits = box.low[curved], box.high[curved]
            rows.append(NonlinearConstraint(lambda z: box.values(z[:-1])[curved], *limits, jac))
        return rows

    def _stop_in_noise(self, x: Array) -> None:
        """The epigraph's solver takes its rows to be exact, so it would never give up by itself."""
        noise, value = self.residuals.differences.true_noise, self.residuals.objective(x)
        if value < self._record_low - noise or not noise:
            self._record_low, self._record_at = min(value, self._record_low), self.budget.njev
        elif self.budget.njev > self._record_at + _IDLE_JACOBIANS:
            raise Stop(Status.STALLED)

    def _lowered(self, lifted: Result, size: float) -> Result:
        """A result on the epigraph, as one for the maximum."""
        box, x, status = self.box, lifted.x[:-1], lifted.status
        if not lifted.success:  # t may lag behind the maximum, and so have hidden a better point
            x = self.best_point(x)
        if status == Status.DEGENERATE and box.linear.all():  # that is about the epigraph's rows
            status = Status.STALLED
        if status == Status.CERTIFIED and self.residuals.scheme:
            status = Status.CONVERGED
        result, own = self.result_at(x, status), len(lifted.multipliers) - len(box)
        result.multipliers[np.argsort(~box.linear, kind="stable")] = size * lifted.multipliers[own:]
        result.bound_multipliers = size * lifted.bound_multipliers[:-1].reshape(self.start.shape)
        self._weights = np.nan_to_num(lifted.multipliers[:own]) * _STRETCH
        return result


def _widened(rows: Any, entry: float = 0.0) -> Any:
    """With a column for t."""
    column = np.full((rows.shape[0], 1), entry)
    return sparse.hstack([rows, column], "csr") if sparse.issparse(rows) else np.c_[rows, column]
