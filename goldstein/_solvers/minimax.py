"""The largest of many smooth functions: solved on its epigraph, and certified as it stands."""

from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeResult

from cutplane._support.checks import EPS, Array, positive
from goldstein._auto.examine import examine
from goldstein._auto.goal import DEFAULT_LEVEL
from goldstein._auto.merit import Merit
from goldstein._evaluation.autodiff import library_of
from goldstein._evaluation.budget import Budget
from goldstein._evaluation.constraints import Constraints
from goldstein._evaluation.derivatives import Function, Jac
from goldstein._evaluation.evaluator import Evaluator
from goldstein._evaluation.pieces import Pieces
from goldstein._evaluation.replay import Replay, opened
from goldstein._evaluation.tolerance import perturbation_at
from goldstein._hull.hull import Hull
from goldstein._solvers import verdict
from goldstein._solvers.minimize import solve
from goldstein._solvers.naming import takes_names
from goldstein._solvers.options import Options, starting_point
from goldstein._solvers.results import History, Result, as_scipy_callback, build_result
from goldstein._status import Status, Stop

# After these endings on the epigraph, the maximum itself may still be certified.
_STUCK = Status.PRECISION_LIMIT, Status.STALLED, Status.DEGENERATE, Status.BAD_GRADIENT
# Of the rows, so that `constraint_tol` lets no piece exceed t by a visible share.
_STRETCH = 1e3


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
    jac : True, callable, "torch", "jax", "2-point" or "3-point"
        The Jacobian, dense or sparse, with a row for each entry. True if `fun` returns it too.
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
    start, given = starting_point(x0, "x0"), Options(**options)
    budget = given.budget(start.size)
    with ExitStack() as stack:
        identity = {"solver": "goldstein.minimax", "x0": start, "absolute": bool(absolute)}
        journal, rng = opened(given.journal, identity, given.rng, stack)
        given, replay = (
            replace(given, journal=None, rng=np.random.default_rng(rng)),
            Replay(journal),
        )
        box = Constraints(given.bounds, given.constraints, start, library_of(jac))
        pieces = Pieces(fun, jac, args, start.shape, box, absolute, budget.evals, replay)
        replay.confirm(box.lower, box.upper)
        return _Run(pieces, box, start, given, budget).solve()


class _Run:
    def __init__(
        self, pieces: Pieces, box: Constraints, start: Array, options: Options, budget: Budget
    ) -> None:
        self._pieces, self._box, self._start, self._options = pieces, box, start, options
        self._notify, self._budget = as_scipy_callback(options.callback), budget
        self._history, self._weights = History(), np.zeros(0)

    def solve(self) -> OptimizeResult:
        scheme = self._pieces.differences
        is_exact = scheme is None and not self._box.inexact
        # Only the solver's own differences can answer for a tolerance, and they cost more.
        is_strict = (self._options.delta, self._options.eps, self._options.rtol) != (None,) * 3
        try:
            result = self._on_the_epigraph(self._start, scheme if is_strict else None)
            if is_exact and result.status in (Status.CERTIFIED, *_STUCK):
                certified = self._certified(result) if result.success else None
                result = certified or self._on_the_maximum(result.x)
            elif scheme and not is_strict and result.status in _STUCK:
                result = self._on_the_epigraph(result.x, scheme)
            elif result.success:
                result.update(build_result(Status.CONVERGED, result.x, result.fun))
        except Exception as error:
            partial = vars(error).get("partial_result")
            if partial is not None and partial.x.size > self._start.size:
                with suppress(Exception):  # nothing may hide the error itself
                    vars(error)["partial_result"] = self._lowered(partial)
            raise
        return self._completed(result)

    def _on_the_epigraph(self, start: Array, scheme: str | None) -> OptimizeResult:
        """Minimise t over (x, t), with every piece at most t."""
        box, x = self._box, self._box.clip(start.ravel())
        if not np.isfinite(values := self._pieces.values(x)).all():
            raise ValueError("fun is NaN or inf at the starting point; start where it is finite")
        # The unit of t. A variable that starts at 0 is taken to be as large as t, and a guess that
        # is too large costs fewer calls than one that is too small.
        self._size = size = (np.abs(values).max() or 1.0) / 10
        given, scales, eps = self._options, self._options.scales(len(x)), self._options.eps
        if eps is not None or given.delta is not None:
            eps = positive(DEFAULT_LEVEL if eps is None else eps, "eps") / size
        options = replace(
            given,
            bounds=Bounds(np.append(box.lower, -np.inf), np.append(box.upper, np.inf)),
            constraints=self._rows(scheme),
            method="auto",
            schedule="shrinking",
            eps=eps,
            x_scale=None if scales is None else np.append(scales, 1.0),
            lipschitz=None,
            weak_convexity=None,
            max_time=self._budget.seconds_left,
            callback=self._report,
        )
        up, top = np.append(0 * x, 1.0), np.append(x, values.max() / size)
        return self._lowered(solve(lambda z: (z[-1], up), True, (), top, options))

    def _rows(self, scheme: str | None) -> list[Any]:
        """Of the epigraph: the pieces, then the user's linear rows, then the others."""
        pieces, box, size = self._pieces, self._box, self._size
        flat, curved = box.linear, np.flatnonzero(~box.linear)

        def excess(z: Array) -> Array:
            return _STRETCH * (pieces.values(z[:-1]) / size - z[-1])

        def slopes(z: Array) -> Any:
            return _STRETCH * _widened(pieces.jacobian(z[:-1]) / size, -1.0)

        rows = [NonlinearConstraint(excess, -np.inf, 0, scheme or slopes)]
        if flat.any():
            matrix = _widened(box.linear_matrix())
            rows.append(LinearConstraint(matrix, box.low[flat], box.high[flat]))
        if len(curved):
            jac = "2-point" if box.inexact else lambda z: _widened(box.jacobian(z[:-1])[curved])
            limits = box.low[curved], box.high[curved]
            rows.append(NonlinearConstraint(lambda z: box.values(z[:-1])[curved], *limits, jac))
        return rows

    def _report(self, intermediate_result: OptimizeResult) -> None:
        if self._notify is not None:
            counts = {"nfev": self._pieces.nfev, "njev": self._pieces.njev}
            here = self._place(intermediate_result.x[:-1])
            self._notify(OptimizeResult(intermediate_result, **here, **counts))

    def _place(self, x: Array) -> dict[str, Any]:
        """A point that has been evaluated, in the fields of a result."""
        return {"x": x.reshape(self._start.shape), "fun": self._pieces.tops[x.tobytes()][1]}

    def _lowered(self, lifted: OptimizeResult) -> OptimizeResult:
        """A result on the epigraph, as one for the maximum."""
        box, x = self._box, lifted.x[:-1]
        if not lifted.success:  # t may lag behind the maximum, and so have hidden a better point
            lower = self._pieces.lower_than(x)[:20]
            x = next((y for y in lower if self._violation(y) <= self._options.constraint_tol), x)
        own, multipliers = len(lifted.multipliers) - len(box), np.empty(len(box))
        multipliers[np.argsort(~box.linear, kind="stable")] = self._size * lifted.multipliers[own:]
        self._weights = np.nan_to_num(lifted.multipliers[:own]) * _STRETCH
        for at in lifted.history:
            self._history.append(at if at.x is None else at._replace(**self._place(at.x[:-1])))
        result = Result(lifted, **self._place(x), history=History(self._history))
        result.update(maxcv=self._violation(x), multipliers=multipliers, certificate=None)
        pushes = self._size * lifted.bound_multipliers[:-1]
        result.bound_multipliers = pushes.reshape(self._start.shape)
        if not lifted.success:  # its remarks, and DEGENERATE, would be about the epigraph's rows
            is_regular = lifted.status == Status.DEGENERATE and box.linear.all()
            status = Status.STALLED if is_regular else lifted.status
            result.update(build_result(status, result.x, result.fun))
        return result

    def _violation(self, x: Array) -> float:
        return float(self._box.excess(self._box.values(x)).max(initial=0.0))

    def _certified(self, found: OptimizeResult) -> OptimizeResult | None:
        """Each piece that has a multiplier needs a point at which it is the largest."""
        options = replace(self._options, bounds=None, constraints=self._box, method="auto")
        x, scales = found.x.ravel(), options.scales(found.x.size)
        budget = Budget(10 * (len(x) + 2), self._budget.seconds_left)
        problem = options.problem(*self._objective(), (), found.x, budget)
        goal, method = options.goal(problem, scales), options.ingredients(problem)
        evaluator = Evaluator(problem, x, options.rng)
        merit = Merit(evaluator, method.settings, scales)
        with np.errstate(all="ignore"), suppress(Stop):
            point = merit.start()
            target = goal.target(merit, point)
            for step, widths in self._steps_to_the_top(x, np.flatnonzero(self._weights > 0)):
                if target.lengths(step) < target.delta / 2:
                    widths = perturbation_at(x, target).clip(0, widths)
                    evaluator.gradient(evaluator.near(x + step, widths))
            if not evaluator.is_feasible(point):
                return None
            if isinstance(hull := examine(evaluator, merit, method, point, target), Hull):
                certificate = verdict.certificate_for(goal, problem, merit, hull, point)
                if verdict.meets(certificate, goal):
                    fields = verdict.constraint_fields(problem, hull, point)
                    return Result(found, certificate=certificate, **fields)
        return None

    def _steps_to_the_top(self, x: Array, active: Array) -> list[tuple[Array, Array]]:
        """For each piece, the shortest step after which it leads the others; and a safe noise."""
        pieces, is_free = self._pieces, (self._box.lower < x) & (x < self._box.upper)
        if not len(active):
            return []
        values, slopes = pieces.values(x), np.array([pieces.gradient(x, piece) for piece in active])
        terms = np.abs(slopes) @ np.abs(x) + np.abs(values[active])
        lead = 4 * (values.max() - values[active].min()) + 1e3 * EPS * terms.max() + 1e-100
        steps = lead * np.linalg.pinv((slopes - slopes.mean(axis=0)) * is_free).T
        noise = lead / (10 * len(x) * np.abs(slopes).max(axis=0) + 1e-100)
        return [(step, noise) for step in steps]

    def _on_the_maximum(self, x: Array) -> OptimizeResult:
        fun, jac = self._objective()
        options = replace(self._options, bounds=None, constraints=self._box)
        result = solve(fun, jac, (), x, replace(options, max_time=self._budget.seconds_left))
        result.update(history=History(self._history + result.history[1:]))
        return result

    def _objective(self) -> tuple[Function, Function]:
        return lambda x: self._pieces.maximum(x.ravel()), lambda x: self._pieces.gradient(x.ravel())

    def _completed(self, result: OptimizeResult) -> OptimizeResult:
        pieces, which, shares = self._pieces, np.arange(len(self._weights)), self._weights
        residuals = pieces.entries(result.x.ravel())
        if (certificate := result.certificate) is not None:
            which = np.array([pieces.tops[point.tobytes()][0] for point in certificate.points])
            shares = certificate.weights
        weights = np.bincount(which % len(residuals), shares, len(residuals))
        if not weights.any():
            weights[pieces.tops[result.x.tobytes()][0] % len(residuals)] = 1.0
        active = np.flatnonzero(weights > 0)
        result.update(nfev=pieces.nfev, njev=pieces.njev, nit=max(len(result.history) - 1, 0))
        result.update(residuals=residuals, active=active, weights=weights[active] / weights.sum())
        return result


def _widened(rows: Any, entry: float = 0.0) -> Any:
    """With a column for t."""
    column = np.full((rows.shape[0], 1), entry)
    return sparse.hstack([rows, column], "csr") if sparse.issparse(rows) else np.c_[rows, column]
