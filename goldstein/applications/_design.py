"""Fixed-order controller design: stabilise, optimise from several starts, and recheck."""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

from goldstein._checks import Array, Seed, above_zero, one_of, whole_number
from goldstein._solvers.minimize import minimize
from goldstein._solvers.multistart import multistart
from goldstein._status import Status
from goldstein.applications._families import OutputFeedback
from goldstein.applications._norms import cautious_hinf, h2_norm, hinf_norm
from goldstein.applications._plants import Controller, Plant
from goldstein.applications._recheck import dual_h2, swept_hinf
from goldstein.applications._stability import Objective, is_stable, spectral_abscissa
from goldstein.applications._structure import Structure, structure_for

_OBJECTIVES: dict[str, Any] = {"hinf": hinf_norm, "h2": h2_norm, "abscissa": spectral_abscissa}
# The share of the calls that goes to comparing starts. The rest improves the best of them.
_SCREENING = 0.65
_BATCH, _FEWEST_STARTS, _MOST_STARTS = 4, 16, 48
# With no number of starts given, the search ends once this many of them agree to this share.
_CONFIRMATIONS, _AGREEMENT = 4, 1e-3
# The price, as a share of the norm, of gains that are larger by the factor e.
_TOLL = 1e-5
# A controller with far smaller gains is preferred if it loses no more than this share a decade.
_PER_DECADE = 3e-4
# A norm this small is as good as none, in any units.
_ZERO = 1e-30
# Gains stop at about this many times their natural scale, or 1 if that is more.
_WALL = 1e6


@dataclass(frozen=True)
class Design:
    """The outcome of `design`.

    Attributes
    ----------
    controller : Controller or None
        ``(A, B, C, D)``, with u = K y. None if no stabilising controller was found.
    value : float
        Its norm or abscissa, the worst over the plants, rechecked by another method; or inf.
    stable : bool
        Whether every closed loop is stable, by more than rounding error.
    nfev : int
        The evaluations in all phases.
    result : scipy.optimize.OptimizeResult
        The solver's last run. Its variables are the free entries, in units of their natural sizes,
        and its norm carries the toll on large gains.
    message : str
    dt : float
        The plants' sampling time.
    """

    controller: Controller | None
    value: float
    stable: bool
    nfev: int
    result: OptimizeResult = field(repr=False)
    message: str
    dt: float = 0

    def to_control(self) -> Any:
        """Convert the controller to python-control's ``StateSpace``, with the plants' dt."""
        if self.controller is None:
            raise ValueError(self.message)
        return self.controller.to_control(self.dt)


def design(
    plants: Any,
    order: int = 0,
    *,
    objective: Literal["hinf", "h2", "abscissa"] = "hinf",
    structure: Any = None,
    max_gain: float | None = None,
    nmeas: int | None = None,
    ncon: int | None = None,
    starts: int | Sequence[Any] | None = None,
    max_evals: int = 10_000,
    workers: int | Executor = 1,
    rng: Seed = None,
) -> Design:
    """Design a stabilising controller of fixed order and structure. The optimum is a local one.

    Parameters
    ----------
    plants : Plant or python-control system, or a list of them
        With several, one controller serves all, and the worst of them counts.
    order : int, optional
        The controller's number of states; 0 for static feedback.
    objective : {"hinf", "h2", "abscissa"}, optional
        The closed loop's norm from w to z, or its `spectral_abscissa`.
    structure : array_like or Controller, optional
        Of the matrix ``[[D, C], [B, A]]``. Either a mask, true where an entry is free and false
        where it is 0; or numbers, with NaN where an entry is free.
    max_gain : float, optional
        A bound on the size of every free entry. Without it, gains grow tenfold only if that
        improves the objective by about 0.03%.
    nmeas, ncon : int, optional
        The counts of measurements and controls of a python-control system.
    starts : int or list of controllers, optional
        How many starts, of which the first is the zero controller; or the starts themselves. By
        default, starts are added until four of sixteen or more agree or the calls run short.
    max_evals : int, optional
    workers : int, Executor or Dask Client, optional
        As in `goldstein.multistart`.
    rng : int or Generator, optional

    Returns
    -------
    Design

    Examples
    --------
    >>> plant = applications.Plant(1, 1, 1, [[1], [0]], 1, D12=[0, 1])
    >>> found = applications.design(plant, objective="h2", rng=0)
    >>> found.stable, found.controller.D.round(3)
    (True, array([[-2.414]]))
    """
    listed = _plants(plants, nmeas, ncon)
    families = [OutputFeedback(plant, order) for plant in listed]
    measure = _OBJECTIVES[one_of(objective, "objective", list(_OBJECTIVES))]
    is_h2 = objective == "h2" and not listed[0].dt
    shape = structure_for(listed, int(order), structure, strictly_proper=is_h2)
    limit = None if max_gain in (None, math.inf) else above_zero(max_gain, "max_gain")
    search = _Search(families, shape, limit, whole_number(max_evals, "max_evals"), workers, rng)
    cost = _Worst(
        list(map(cautious_hinf if objective == "hinf" else measure, families)),
        shape,
        limit is None,
        objective != "abscissa",
    )
    result, dt = search.run(cost, starts), listed[0].dt
    if not search.is_stable(result.x):
        message = (
            f"No stabilising controller was found; the least abscissa was {result.fun:.3g}. There "
            "may be none: try more starts, a higher order or a freer structure."
        )
        return Design(None, math.inf, False, search.nfev, result, message, dt)
    entries = shape.entries(result.x)
    if limit is not None:  # the scaling may have cost the last digit
        entries[shape.free] = np.clip(entries[shape.free], -limit, limit)
    value, message = max(measure(family)(entries)[0] for family in families), "The loop is stable."
    if objective != "abscissa":
        recheck = swept_hinf if objective == "hinf" else dual_h2
        again = max(recheck(family.closed_loop(entries), dt) for family in families)
        if abs(again - value) > 1e-6 * value:
            message += f" Two ways to compute its norm give {value:.7g} and {again:.7g}."
        value = max(value, again)
    message += f" The last run ended {result.status.name}."
    return Design(families[0].controller(entries), value, True, search.nfev, result, message, dt)


def _plants(plants: Any, nmeas: int | None, ncon: int | None) -> list[Plant]:
    listed = list(plants) if isinstance(plants, list | tuple) else [plants]
    for k, plant in enumerate(listed):
        if not isinstance(plant, Plant):
            if nmeas is None or ncon is None:
                raise TypeError("each plant must be a Plant, or a system given with nmeas and ncon")
            listed[k] = Plant.from_control(plant, nmeas, ncon)
    if len({(plant.D22.shape, plant.dt) for plant in listed}) != 1:
        raise ValueError("there must be plants, all with the same measurements, controls and dt")
    return listed


@dataclass(frozen=True)
class _Worst:
    """The largest of some objectives, as a function of the scaled free entries."""

    parts: list[Objective]
    shape: Structure
    tolled: bool = False
    is_norm: bool = False

    def __call__(self, x: Array) -> tuple[float, Array]:
        entries = self.shape.entries(x)
        value, gradient = max((part(entries) for part in self.parts), key=lambda pair: pair[0])
        gradient = (gradient * self.shape.scales)[self.shape.free]
        if not self.tolled or value == math.inf:
            return value, gradient
        size, beyond = (
            float(x @ x),
            np.minimum(self.shape.scales[self.shape.free], 1.0) ** 2 / _WALL**2,
        )
        toll = _TOLL / 2 * math.log1p(size) + beyond @ x**2
        rate = _TOLL / (1 + size) + 2 * beyond
        # A negative abscissa is shrunk, where a norm is inflated; both keep their sign.
        factor = (1 + toll) ** math.copysign(1, value)
        return value * factor, factor * (gradient + abs(value) * rate / (1 + toll) * x)


@dataclass(frozen=True)
class _Logarithm:
    """A loop that is barely stable has a huge norm, and this makes a gentle barrier of it."""

    cost: _Worst

    def __call__(self, x: Array) -> tuple[float, Array]:
        value, gradient = self.cost(x)
        return math.log(value + _ZERO), gradient / (value + _ZERO)


class _Search:
    def __init__(
        self,
        families: list[OutputFeedback],
        shape: Structure,
        limit: float | None,
        budget: int,
        workers: int | Executor,
        rng: Seed,
    ) -> None:
        self._families, self._shape, self._budget, self._workers = families, shape, budget, workers
        self._abscissa = _Worst([spectral_abscissa(family) for family in families], shape)
        self._limits = (limit or math.inf) / shape.scales[shape.free]
        bounds = None if limit is None else Bounds(-self._limits, self._limits)
        self._rng, self.nfev = np.random.default_rng(rng), 0
        self._options: dict[str, Any] = {"jac": True, "bounds": bounds, "rng": self._rng}
        self._unstable: list[OptimizeResult] = []

    def is_stable(self, x: Array) -> bool:
        matrices = [family.matrix(self._shape.entries(x)) for family in self._families]
        discrete = bool(self._families[0].dt)
        return all(
            np.isfinite(matrix).all() and is_stable(matrix, np.linalg.eigvals(matrix), discrete)
            for matrix in matrices
        )

    def run(self, cost: _Worst, starts: int | Sequence[Any] | None) -> OptimizeResult:
        points = self._starting_points(starts)
        planned = 3 * _BATCH if starts is None else len(points)
        calls = max(1, int(_SCREENING * self._budget / planned))
        runs: list[OptimizeResult] = []
        stable = (x for x in self._stabilised(points, calls, runs) if self._is_finite(cost, x))
        while self.nfev < _SCREENING * self._budget and not (starts is None and _agree(runs)):
            batch = [
                x
                for _, x in zip(range(_BATCH if starts is None else planned), stable, strict=False)
            ]
            if not batch or self._left() < len(batch):
                break
            each = min(calls, self._left() // len(batch))
            found = multistart(
                _Logarithm(cost) if cost.is_norm else cost,
                batch,
                workers=self._workers,
                max_evals=each,
                rtol=1e-4,
                **self._options,
            )
            self.nfev += sum(run.nfev for run in found.runs)
            runs += [
                _exponentiated(run) if cost.is_norm else run
                for run in found.runs
                if run.status != Status.FAILED
            ]
            if any(run.status == Status.INTERRUPTED for run in runs):
                return min(runs, key=lambda run: run.fun)
        if not runs:
            return min(self._unstable, key=lambda run: (not self.is_stable(run.x), run.fun))
        return self._improved(cost, runs)

    def _improved(self, cost: _Worst, runs: list[OptimizeResult]) -> OptimizeResult:
        """Go on from the best point, and afresh for as long as that pays."""
        best, options, has_settled = min(runs, key=lambda run: run.fun), dict(self._options), False
        while self._left() > 0:
            x, before = best.x, best.fun
            if cost.tolled and (modest := _modest(runs, best, self._shape)) is not None:
                (x, before), scales = modest, self._shape.scales[self._shape.free]
                size = 2 * max(scales.min(), np.abs(x * scales).max()) / scales
                options["bounds"], runs = Bounds(-size, size), []
            elif has_settled:
                break
            calls = min(self._left(), max(1, self._budget // 8))
            best = minimize(cost, x, max_evals=calls, rtol=1e-6, **options)
            self.nfev, runs = self.nfev + best.nfev, [*runs, best]
            has_settled = best.fun >= before - _TOLL * abs(before)
            if best.status == Status.INTERRUPTED:
                break
        return best

    def _stabilised(
        self, points: list[Array], calls: int, runs: list[OptimizeResult]
    ) -> Iterator[Array]:
        def stop_once_stable(intermediate_result: OptimizeResult) -> None:
            if intermediate_result.fun < 0 and self.is_stable(intermediate_result.x):
                raise StopIteration

        for x in points:
            if self.nfev >= self._budget * (_SCREENING if runs else 1):
                return
            if not self._abscissa(x)[0] < math.inf:  # the loop is ill-posed
                continue
            most = 1 if self.is_stable(x) else min(calls, self._left())
            options: dict[str, Any] = {
                "max_evals": most,
                "rtol": 1e-4,
                "callback": stop_once_stable,
            }
            run = minimize(self._abscissa, x, **options, **self._options)
            self.nfev += run.nfev
            self._unstable.append(run)
            if run.status == Status.INTERRUPTED:
                return
            if self.is_stable(run.x):
                yield run.x

    def _starting_points(self, starts: int | Sequence[Any] | None) -> list[Array]:
        shape = self._shape
        if starts is None or np.isscalar(starts):
            count = _MOST_STARTS if starts is None else whole_number(starts, "starts")
            points = [shape.start(number, self._rng) for number in range(count)]
        else:
            points = [shape.variables(start) for start in starts]  # type: ignore[union-attr]
        if not points:
            raise ValueError("starts is empty")
        return [np.clip(x, -self._limits, self._limits) for x in points]

    def _is_finite(self, cost: _Worst, x: Array) -> bool:
        self.nfev += self._left() > 0
        return cost(x)[0] < math.inf

    def _left(self) -> int:
        return self._budget - self.nfev


def _exponentiated(run: OptimizeResult) -> OptimizeResult:
    history = [step._replace(fun=math.exp(step.fun)) for step in run.history]
    return OptimizeResult(run, fun=math.exp(run.fun), history=history)


def _modest(
    runs: list[OptimizeResult], best: OptimizeResult, shape: Structure
) -> tuple[Array, float] | None:
    """A point on the way that is next to as good, with gains at least ten times smaller."""
    steps = [step for run in runs for step in run.history if step.x is not None]
    scales = shape.scales[shape.free]
    sizes = np.array([max(scales.min(), np.abs(step.x * scales).max()) for step in [*steps, best]])
    decades, losses = (
        np.log10(sizes[-1] / sizes[:-1]),
        np.array([step.fun - best.fun for step in steps]),
    )
    savings = np.where(decades >= 1, _PER_DECADE * decades * abs(best.fun) - losses, 0.0)
    if savings.max(initial=0.0) <= 0:
        return None
    return steps[savings.argmax()].x, steps[savings.argmax()].fun


def _agree(runs: list[OptimizeResult]) -> bool:
    if len(runs) < _FEWEST_STARTS:
        return False
    values = np.sort([run.fun for run in runs])
    return values[_CONFIRMATIONS - 1] - values[0] <= _AGREEMENT * abs(values[0])
