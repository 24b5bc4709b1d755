"""`fit`: robust, quantile and penalised fits of nonlinear models."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from cutplane._support.checks import Array, finite_array
from goldstein._evaluation.derivatives import Function, Jac
from goldstein._evaluation.jacobians import dense, entries
from goldstein._evaluation.tolerance import Tolerance
from goldstein._fitting.losses import Loss, LossName, loss_for
from goldstein._fitting.prox_linear import ProxLinear
from goldstein._solvers.naming import takes_names
from goldstein._solvers.options import Options, starting_point
from goldstein._solvers.results import Result
from goldstein._solvers.vector import VectorSolver
from goldstein._status import Status

# A certificate's points lie off each kink by this share of the terms in its residual.
_OFF_THE_KINK = 1e-10
# A residual sits at its kink within this share of them: if the model put it there, and otherwise.
_EXACTLY, _ROUGHLY = 1e-11, 1e-7


@takes_names("the Jacobian")
def fit(
    residuals: Function,
    x0: Any,
    args: Any = (),
    *,
    jac: Jac = None,
    loss: LossName = "absolute",
    quantile: float = 0.5,
    scale: float = 1.0,
    l1: Any = 0,
    **options: Any,
) -> OptimizeResult:
    """Fit a model by minimising ``sum(rho(r)) + sum(l1 * abs(x))``, for its residuals r.

    Parameters
    ----------
    residuals : callable
        ``residuals(x, *args)`` returns the vector r, each entry of which is smooth in x. For a
        quantile it must be observed minus predicted.
    x0, args
        As in `minimize`.
    jac : True, callable, "torch", "jax", "2-point" or "3-point", optional
        The Jacobian, as in `minimax`. By default it is taken by differences.
    loss : {"absolute", "quantile", "huber", "squared"}
        rho(r) is ``abs(r)``; ``max(q r, (q - 1) r)``; ``scipy.special.huber(scale, r)``; or
        ``r**2 / 2``.
    quantile : float
        The q of the quantile loss, strictly between 0 and 1.
    scale : float
        The size of residual at which Huber's loss turns from squared to absolute.
    l1 : float or array_like
        The penalty: one number, or one for each variable. Those that it removes are exactly 0.
    **options
        The keywords of `minimize`, such as `bounds` and `constraints`.

    Returns
    -------
    scipy.optimize.OptimizeResult
        As from `minimize` on the whole objective, to which its certificate refers. Also:

        ``residuals``
            The vector at x.
        ``active``
            The indices of the residuals that sit at the loss's kink, where the fit is exact.

    Examples
    --------
    >>> import numpy as np, goldstein
    >>> t, y = np.arange(5.0), np.array([1, 3, 5, 70, 9])
    >>> line = goldstein.fit(lambda c: y - c[0] - c[1] * t, [0, 0], rng=0)
    >>> line.x.round(6).tolist(), line.active.tolist()
    ([1.0, 2.0], [0, 1, 2, 4])
    """
    start, weights = starting_point(x0, "x0"), finite_array(l1, "l1")
    if weights.size not in (1, start.size) or weights.min() < 0:
        raise ValueError(f"l1 must be one number of at least 0, or {start.size} of them")
    solver = _Fit(start, Options(**options), loss_for(loss, quantile, scale), weights.ravel())
    return solver.solve(residuals, jac, args, {})


class _Fit(VectorSolver):
    name, is_scale_free = "fit", True

    def __init__(self, start: Array, options: Options, loss: Loss, l1: Array) -> None:
        super().__init__(start, options)
        self._loss, self._l1 = loss, l1 + np.zeros(start.size)
        self.zero_kinks = self._l1 > 0
        self._method: ProxLinear | None = None

    def objective(self, x: Array, residuals: Array) -> float:
        if not np.isfinite(residuals).all():
            return math.inf
        return self._loss(residuals) + float(self._l1 @ np.abs(x))

    def gradient(self, x: Array) -> Array:
        slopes = self._loss.slopes(self.residuals(x))
        return slopes @ self.residuals.jacobian(x) + self._l1 * np.sign(x)

    def descend(self) -> Result:
        x0 = self.box.clip(self.start.ravel())
        self._check_jacobian(x0)
        if self.options.second_start and not self.box.linear.all():
            return self.result_at(x0, Status.STALLED)  # it belongs to the method for one function
        self._method = ProxLinear(self.residuals, self._loss, self._l1, self.box, self.budget, x0)
        with np.errstate(all="ignore"):
            has_converged = self._method.run(self._record)
        x, step = self._method.place.x, self._method.step
        if not has_converged or step is None or self.violation(x) > self.options.constraint_tol:
            return self.result_at(x, Status.STALLED)
        is_inexact = self.residuals.scheme is not None or self.box.inexact
        # Differences of the residuals cannot answer for a tolerance that was given.
        status = Status.CONVERGED if is_inexact and not self.is_strict else Status.CERTIFIED
        result = self.result_at(x, status)
        pushes = step.bound_multipliers.reshape(self.start.shape)
        return Result(result, multipliers=step.multipliers, bound_multipliers=pushes)

    def influence(self, x: Array) -> tuple[Array, float]:
        assert self._method is not None
        model = self._method.model
        slopes = np.ones(self.residuals.count) @ abs(model.jacobian) / self.residuals.count
        return np.where(self._l1 > 0, np.inf, slopes), model.size * np.any(self.residuals(x))

    def steps_to_each_piece(self, x: Array, tolerance: Tolerance) -> Iterator[tuple[Array, Array]]:
        """The model's subgradient at k kinks is a mean of k + 1 corners, which form a staircase."""
        assert self._method is not None and self._method.step is not None
        step, loss, model = self._method.step, self._loss, self._method.model
        is_free = (self.box.lower < x) & (x < self.box.upper)
        zeros = np.flatnonzero((x == 0) & (self._l1 > 0) & is_free)
        if not 0 < len(step.kinks) + len(zeros) <= len(x):
            return
        rows = np.vstack([dense(model.jacobian[step.kinks]), np.eye(len(x))[zeros]]) * is_free
        values = np.append(self.residuals(x)[step.kinks], np.zeros(len(zeros)))
        slopes = (step.kink_slopes - loss.low) / (loss.high - loss.low)
        shares = np.append(slopes, (1 + step.l1_slopes[zeros] / self._l1[zeros]) / 2).clip(
            0.02, 0.98
        )
        terms = self._method.terms[step.kinks] + model.size
        leads = _OFF_THE_KINK * np.append(terms, model.reach[zeros])
        # Each side is as far off as the other is likely, so that the steps average to 0.
        is_up = np.argsort(np.argsort(-shares)) < np.arange(len(shares) + 1)[:, None]
        inverse = model.reach[:, None] * np.linalg.pinv(rows * model.reach / leads[:, None])
        steps = (is_up - shares) @ inverse.T
        shrinkage = min(1.0, tolerance.delta / 4 / (tolerance.lengths(steps).max() + 1e-300))
        widths = shrinkage / (100 * len(x) * np.abs(rows / leads[:, None]).max(axis=0) + 1e-100)
        for each in shrinkage * steps - inverse @ (values / leads):
            yield each, widths

    def describe(self, result: Result) -> None:
        method, sizes = self._method, np.abs(result.residuals)
        has_terms = method is not None and hasattr(method, "terms")
        terms = method.terms if method is not None and has_terms else sizes.mean()
        is_exact = method is not None and np.array_equal(method.place.x, result.x.ravel())
        share = _EXACTLY if is_exact and self.residuals.scheme is None else _ROUGHLY
        result.active = np.flatnonzero((sizes <= share * terms) & (self._loss.curvature == 0))

    def _record(self, x: Array) -> None:
        self.record(self.point(x), Tolerance(math.nan, math.nan))

    def _check_jacobian(self, x: Array) -> None:
        jacobian = self.residuals.jacobian(x)
        if self.residuals.scheme is None and not np.isfinite(entries(jacobian)).all():
            row = int(np.isfinite(jacobian @ np.zeros(len(x))).argmin())
            raise ValueError(
                f"the Jacobian is NaN or inf at the starting point, first in row {row}"
            )
