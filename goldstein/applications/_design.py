"""Fixed-order controller design: state the task, search, and recheck what was found."""

import math
import os
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from scipy.optimize import OptimizeResult

from cutplane._support.checks import Array, Seed, not_negative, one_of, positive, whole_number
from goldstein._run.call import opened_call
from goldstein._run.options import Options
from goldstein._run.results import empty_result
from goldstein._status import Status
from goldstein.applications._criteria import Requirement, Worst
from goldstein.applications._families import OutputFeedback
from goldstein.applications._modes import Modes, modes_of
from goldstein.applications._norms import cautious_hinf, h2_norm, hinf_norm
from goldstein.applications._plants import Controller, Plant, as_plant
from goldstein.applications._recheck import dual_h2, swept_hinf
from goldstein.applications._riccati import lqg_controller
from goldstein.applications._search import MOST_STARTS, Search, Task
from goldstein.applications._stability import spectral_abscissa
from goldstein.applications._starts import variables_of
from goldstein.applications._structure import Structure, structure_for

_MEASURES: dict[str, Any] = {"hinf": hinf_norm, "h2": h2_norm, "abscissa": spectral_abscissa}
_SEARCHED: dict[str, Any] = _MEASURES | {"hinf": cautious_hinf}
_RECHECKS: dict[str, Any] = {"hinf": swept_hinf, "h2": dual_h2}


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
        The solver's last run. Its variables are the free gains, in units of their natural sizes,
        and its norm includes the small penalty on large gains.
    message : str
    dt : float
        The plants' sampling time.
    poles : ndarray or None
        Of the closed loop, the slowest first. With several plants, of all their loops.
    gains : tuple or None
        (Kp, Ki, Kd), if the structure is a `PID`.
    unmet : tuple of str
        The requirements that the controller misses, such as "limits[0]" and "decay".
    """

    controller: Controller | None
    value: float
    stable: bool
    nfev: int
    result: OptimizeResult = field(repr=False)
    message: str
    dt: float = 0
    poles: Array | None = field(default=None, repr=False)
    gains: tuple[Any, Any, Any] | None = None
    unmet: tuple[str, ...] = ()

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
    limits: Sequence[tuple[Any, ...]] = (),
    decay: float = 0,
    nmeas: int | None = None,
    ncon: int | None = None,
    starts: int | Sequence[Any] | None = None,
    max_evals: int = 10_000,
    max_time: float | None = None,
    workers: int | Executor = 1,
    journal: str | os.PathLike[str] | None = None,
    progress: bool = False,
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
    structure : PID, array_like or Controller, optional
        Of the matrix ``[[D, C], [B, A]]``. Either a mask, true where an entry is free and false
        where it is 0; or numbers, with NaN where an entry is free. A `PID` sets its own order.
    max_gain : float, optional
        A bound on the size of every free entry or PID gain. Without it, gains grow tenfold only
        if that improves the objective by about 0.03%.
    limits : list of (plant, bound) or (plant, bound, "h2"), optional
        Bounds on the H-infinity or H2 norms of other plants, under the same controller.
    decay : float, optional
        The least rate, per unit of time, of every pole that feedback can move.
    nmeas, ncon : int, optional
        The counts of measurements and controls of a python-control system.
    starts : int or list of controllers, optional
        How many starts, or the starts themselves. The first is the zero controller, and the next
        two are LQG controllers if the order allows. By default, starts are added until four of
        sixteen or more agree or the calls run short.
        A start is any realisation, transfer function or `Design` that the structure can express,
        or a PID's three gains. The answer is no worse than a start that meets the requirements.
    max_evals : int, optional
    max_time : float, optional
        Seconds for the search, which it shares out as it does the calls.
    workers : int, Executor or Dask Client, optional
        As in `goldstein.multistart`.
    journal, progress : optional
        As in `goldstein.minimize`.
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
    listed = list(plants) if isinstance(plants, list | tuple) else [plants]
    kind: str = one_of(objective, "objective", list(_MEASURES))
    aims = [(as_plant(plant, nmeas, ncon), kind) for plant in listed]
    bounded = [_limit(limit, nmeas, ncon) for limit in limits]
    measured = aims + [limit[:2] for limit in bounded]
    every = [plant for plant, _ in measured]
    if not aims or len({(plant.D22.shape, plant.dt) for plant in every}) != 1:
        raise ValueError("there must be plants, all with the same measurements, controls and dt")
    noisy = [plant for plant, norm in measured if norm == "h2" and not plant.dt]
    order = 0 if order == 0 else whole_number(order, "order")
    shape = structure_for(every, order, structure, noisy)
    limit = whole_number(max_evals, "max_evals")
    options = Options(
        max_evals=limit, max_time=max_time, journal=journal, progress=progress, rng=rng
    )
    modes, dt = [_modes(plant, shape) for plant in every], every[0].dt
    task = _task(aims, bounded, modes, shape, not_negative(decay, "decay"), max_gain)
    given = _given_starts(starts, task, every[0])
    for found, plant in zip(modes, every, strict=True):
        if obstacle := found.obstacle(plant):
            result = empty_result(Status.INFEASIBLE, 0 * shape.scales)
            return Design(None, math.inf, False, 0, result, obstacle, dt)
    identity: dict[str, Any] = {"solver": "goldstein.design", "objective": objective}
    identity |= {"scales": shape.scales}
    identity |= {"limits": [each.bound for each in task.requirements], "starts": given}
    with opened_call(options, shape.scales.size, identity, max_evals) as call:
        search, reach = Search(task, call, workers), task.max_gain / shape.scales
        count = 0 if given else MOST_STARTS if starts is None else whole_number(starts, "starts")
        points = [shape.start(k, call.rng) for k in range(count)]
        if structure is None:
            points[1:1] = _lqg_starts(modes[0], shape, every[0])
        points = given or [np.clip(x, -reach, reach) for x in points[:count]]
        result = search.run(points, until_agreed=starts is None)
    ending = f" The last run ended {result.status.name}." + " Time ran out." * search.is_out_of_time
    stable = [x for x in (result.x, *given) if task.is_stable(x)]
    if not stable:
        advice = "There may be none: try more starts, a higher order or a freer structure."
        message = f"No stabilising controller was found; the least abscissa was {result.fun:.3g}. "
        message += "Time ran out." if search.is_out_of_time else advice
        return Design(None, math.inf, False, call.budget.nfev, result, message, dt)
    designs = [_assessed(x, task, aims, call.budget.nfev, result, ending) for x in stable]
    return min(designs, key=lambda each: (bool(each.unmet), 0.0 if each.unmet else each.value))


def _limit(limit: Any, nmeas: int | None, ncon: int | None) -> tuple[Plant, str, float]:
    if not isinstance(limit, tuple | list) or len(limit) not in (2, 3):
        raise ValueError('limits must be a list of (plant, bound) or (plant, bound, "h2")')
    kind = one_of(limit[2], "a limit's norm", ("hinf", "h2")) if len(limit) == 3 else "hinf"
    return as_plant(limit[0], nmeas, ncon), kind, positive(limit[1], "a limit's bound")


def _modes(plant: Plant, shape: Structure) -> Modes:
    (y, u), used = plant.D22.shape, shape.directions.any(axis=2) | (shape.base != 0)
    return modes_of(plant, used[:u].any(axis=1), used[:, :y].any(axis=0))


def _task(
    aims: list[tuple[Plant, str]],
    bounded: list[tuple[Plant, str, float]],
    modes: list[Modes],
    shape: Structure,
    decay: float,
    max_gain: float | None,
) -> Task:
    loops = [OutputFeedback(plant, shape.order) for plant, *_ in (*aims, *bounded)]
    dt, objective = loops[0].dt, aims[0][1]
    movable = [OutputFeedback(each.movable, shape.order, dt=dt) for each in modes if each.movable]
    abscissa = Worst([spectral_abscissa(loop) for loop in movable or loops], shape)
    most = math.inf if max_gain in (None, math.inf) else positive(max_gain, "max_gain")
    parts = [_SEARCHED[objective](loop) for loop in loops[: len(aims)]]
    requirements = [
        Requirement(f"limits[{k}]", Worst([_SEARCHED[kind](loop)], shape, is_norm=True), bound)
        for k, (loop, (_, kind, bound)) in enumerate(zip(loops[len(aims) :], bounded, strict=True))
    ]
    if decay and movable:
        level = math.expm1(-decay * dt) if dt else -decay
        requirements.append(Requirement("decay", abscissa, level))
    cost = Worst(parts, shape, most == math.inf, objective != "abscissa")
    return Task(loops, abscissa, cost, requirements, most)


def _given_starts(starts: Any, task: Task, plant: Plant) -> list[Array]:
    if starts is None or np.isscalar(starts):
        return []
    is_one = hasattr(starts, "D") or hasattr(starts, "to_ss") or isinstance(starts, Design)
    shape = task.cost.shape
    points = [variables_of(start, shape, plant) for start in ([starts] if is_one else starts)]
    if not points:
        raise ValueError("starts is empty")
    if (largest := np.abs(points * shape.scales).max()) > task.max_gain * (1 + 1e-9):
        raise ValueError(f"a start has the gain {largest:g}, beyond max_gain={task.max_gain:g}")
    return [np.clip(x, -task.max_gain / shape.scales, task.max_gain / shape.scales) for x in points]


def _lqg_starts(modes: Modes, shape: Structure, plant: Plant) -> list[Array]:
    if modes.movable is None or len(modes.movable[0]) > shape.order:
        return []
    with np.errstate(all="ignore"):
        found = [lqg_controller(modes.movable, plant.dt, shape, effort) for effort in (1.0, 0.1)]
    return [variables_of(each, shape, plant) for each in found if each is not None]


def _assessed(
    x: Array,
    task: Task,
    aims: list[tuple[Plant, str]],
    nfev: int,
    result: OptimizeResult,
    ending: str,
) -> Design:
    """Of a stable loop."""
    shape, (plant, objective), loops = task.cost.shape, aims[0], task.loops[: len(aims)]
    gains = np.clip(x * shape.scales, -task.max_gain, task.max_gain)  # scaling may cost a digit
    entries, dt, message = shape.with_gains(gains), plant.dt, "The loop is stable."
    value = max(_MEASURES[objective](loop)(entries)[0] for loop in loops)
    if objective in _RECHECKS:
        again = max(_RECHECKS[objective](loop.closed_loop(entries), dt) for loop in loops)
        if abs(again - value) > 1e-6 * value:
            message += f" Two ways to compute its norm give {value:.7g} and {again:.7g}."
        value = max(value, again)
    unmet = []
    for each in task.requirements:
        if not (reached := each.measure(x)[0]) <= each.bound:
            unmet.append(each.name)
            figures = f"the norm is {reached:.6g}, not {each.bound:g}"
            if not each.measure.is_norm:
                figures = f"the rate is {_rate(reached, dt):.6g}, not {_rate(each.bound, dt):g}"
            message += f" But {each.name} could not be met: {figures}."
    poles = np.concatenate([np.linalg.eigvals(loop.matrix(entries)) for loop in loops])
    poles = poles[np.argsort(-(np.abs(poles) if dt else poles.real), kind="stable")]
    if task.is_marginal(x):
        rate = _rate(task.abscissa(x)[0], dt)
        message += (
            f" A pole that feedback moves decays only at the rate {rate:.2g}, which "
            "leaves next to no margin: ask for a `decay`."
        )
    pid = None
    if shape.is_pid:
        Kp, Ki, Kd = gains.reshape(3, *plant.D22.T.shape) if len(gains) > 3 else gains.tolist()
        pid = Kp, Ki, Kd
    controller, message = loops[0].controller(entries), message + ending
    return Design(controller, value, True, nfev, result, message, dt, poles, pid, tuple(unmet))


def _rate(abscissa: float, dt: float) -> float:
    return -math.log1p(max(abscissa, -1 + 1e-16)) / dt if dt else -abscissa
