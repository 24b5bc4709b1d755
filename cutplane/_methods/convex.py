"""Convex minimisation, with a lower bound."""

from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np

from cutplane._checks import Array, NotFiniteError, Seed, positive, scalar, vector
from cutplane._errors import EmptyError, PrecisionError
from cutplane._geometry.bodies import Body, frame_of
from cutplane._methods.center_of_gravity import CenterOfGravity
from cutplane._methods.feasibility import evaluation_budget, exclude
from cutplane._methods.lower_bound import lower_bound
from cutplane._methods.planes import Planes
from cutplane._methods.results import MinimizeResult, Status
from cutplane._progress import progress_bar

Oracle: TypeAlias = Callable[[Array], Any]


def minimize(
    fun: Oracle,
    body: Body,
    *,
    constraints: Oracle | Iterable[Oracle] = (),
    tol: float = 1e-6,
    max_evals: int | None = None,
    callback: Callable[[MinimizeResult], object] | None = None,
    progress: bool = False,
    rng: Seed = None,
) -> MinimizeResult:
    """Minimise a convex function over `body`, until fun - lower_bound <= tol.

    fun(x) returns (value, subgradient). So does each constraint, which means value <= 0; `fun` is
    called only where they all hold. `nfev` counts the points tried. `callback` receives the result
    so far after each point, and may raise StopIteration.
    """
    oracles = [constraints] if callable(constraints) else list(constraints)
    if not all(map(callable, [fun, *oracles])):
        raise TypeError("fun and each constraint must be functions x -> (value, subgradient)")
    search = _Search(fun, oracles, body, positive(tol, "tol"), rng)
    budget, status = evaluation_budget(max_evals, body), None
    with progress_bar(progress, None, "call") as advance:
        try:
            while status is None:
                status = search.step()
                advance(1)
                if callback is not None and _stops(callback, search.result(Status.RUNNING)):
                    status = Status.CALLBACK if status is None else status
                if status is None and search.nfev >= budget:
                    status = Status.MAX_EVALS
        except KeyboardInterrupt:
            status = Status.INTERRUPTED
        except _Refuted as refuted:
            status = refuted.args[0]
    return search.finish(status)


class _Refuted(Exception):
    """An oracle broke its contract. The argument is the status."""


class _Search:
    """The state of one minimisation."""

    def __init__(
        self, fun: Oracle, constraints: list[Oracle], body: Body, tol: float, rng: Seed
    ) -> None:
        self.frame, self.body, self.tol = frame_of(body), body, tol
        self.fun, self.constraints = fun, [(oracle, Planes(body.dim)) for oracle in constraints]
        self.region = CenterOfGravity(body, rng=rng)
        self.objective, self.cuts = Planes(body.dim), Planes(body.dim)
        self.x, self.value, self.bound, self.nfev = self.region.query(), np.inf, -np.inf, 0
        self.probe: Array | None = None
        self.next_bound = 0

    def step(self) -> Status | None:
        probing = self.probe is not None
        x = self.region.query() if self.probe is None else self.probe
        self.probe, self.nfev = None, self.nfev + 1
        if self.value == np.inf:
            self.x = x
        if violated := self._most_violated(x):
            status = exclude(self.region, self.frame, self.cuts, *violated, x)
            infeasible = status == Status.INFEASIBLE
            return Status.NONCONVEX if infeasible and self.value < np.inf else status

        predicted = self.objective.at(x).max(initial=-np.inf)
        value, slope = self._evaluate(self.fun, self.objective, "fun", x)
        self.objective.add(value, slope, x)
        drop = max(self.value - value, 0.0) if self.value < np.inf else 0.0
        if value < self.value:
            self.x, self.value = x, value
        if not slope.any():
            self.bound = value
        if self.value - self.bound <= self.tol:
            return Status.SOLVED
        try:
            self.region._restrict(slope[None], np.array([slope @ x + (self.value - value)]), drop)
        except (EmptyError, PrecisionError):
            return Status.PRECISION_LIMIT

        spread = self._spread()
        # Where the planes are exact their minimiser is worth a call, though it may cut no volume.
        if not probing and value - predicted <= 1e-6 * spread:
            self.probe = self._toward(self._raise_bound(), spread)
        elif spread <= self.tol and self.nfev >= self.next_bound:
            self._raise_bound()
            self.next_bound = self.nfev + self.body.dim // 4
        return Status.SOLVED if self.value - self.bound <= self.tol else None

    def result(self, status: Status) -> MinimizeResult:
        return MinimizeResult(
            self.x.copy(), status, self.nfev, self.value, min(self.bound, self.value)
        )

    def finish(self, status: Status) -> MinimizeResult:
        if status == Status.NONCONVEX:
            self.bound = -np.inf
        elif status == Status.INFEASIBLE:
            self.bound = np.inf
        elif status != Status.SOLVED and len(self.objective):
            self._raise_bound(tangents=20)
            if (
                status in (Status.PRECISION_LIMIT, Status.MAX_EVALS)
                and self.value - self.bound <= self.tol
            ):
                status = Status.SOLVED
        return self.result(status)

    def _most_violated(self, x: Array) -> tuple[float, Array] | None:
        worst, depth = None, -1.0
        for index, (oracle, planes) in enumerate(self.constraints):
            value, slope = self._evaluate(oracle, planes, f"constraint {index}", x)
            if value > 0:
                planes.add(value, slope, x)
                width = float(np.linalg.norm(slope @ self.region._state.basis))
                if (distance := value / width if width else np.inf) > depth:
                    worst, depth = (value, slope), distance
        return worst

    def _evaluate(self, oracle: Oracle, planes: Planes, name: str, x: Array) -> tuple[float, Array]:
        answer = oracle(x.copy())
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            raise ValueError(f"{name} must return (value, subgradient), not {answer!r:.80}")
        try:
            value = scalar(answer[0], f"the value of {name}")
            slope = vector(answer[1], f"the subgradient of {name}", len(x))
        except NotFiniteError:
            if self.value == np.inf:
                raise
            raise _Refuted(Status.NOT_FINITE) from None
        if planes.contradict(value, slope, x, slack=0.01 * self.tol):
            raise _Refuted(Status.NONCONVEX)
        return value, slope

    def _spread(self) -> float:
        """How far the planes fall below the best value, among some of the region's samples.

        The gap is at least this, so no linear program can close it while this exceeds `tol`.
        """
        state = self.region._state
        samples = state.pool[:: max(1, len(state.pool) // 32)] @ state.basis.T
        heights = self.objective.at(state.origin) + samples @ self.objective.slopes.T
        return float(self.value - heights.max(axis=1).min())

    def _raise_bound(self, tangents: int = 3) -> Array | None:
        state = self.region._state
        bound = lower_bound(
            self.objective, self.cuts, self.frame, state.origin, state.basis, tangents
        )
        self.bound = max(self.bound, bound.value)
        return bound.minimiser

    def _toward(self, minimiser: Array | None, spread: float) -> Array | None:
        """The minimiser, moved inside the region by as much as the tolerance allows."""
        if minimiser is None:
            return None
        share = 0.25 * self.tol / max(self.value - self.bound, spread, self.tol)
        probe = minimiser + share * (self.region.query() - minimiser)
        return probe if self.body.contains(probe) else None


def _stops(callback: Callable[[MinimizeResult], object], result: MinimizeResult) -> bool:
    try:
        callback(result)
    except StopIteration:
        return True
    return False
