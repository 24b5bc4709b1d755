"""Choose between the dense walks and the barrier walk, and warm the chosen one up."""

import logging
import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from cutplane._errors import PrecisionError
from cutplane._geometry.affine_hull import Hull
from cutplane._geometry.bodies import Body
from cutplane._geometry.matrices import row_counts
from cutplane._geometry.survey import QUICK_DIM, Survey
from cutplane._limits import MAX_DIM, check_sparse_hull
from cutplane._sampling.barrier import walk as barrier
from cutplane._sampling.barrier.centre import Centre, find_centre, no_centre
from cutplane._sampling.barrier.pattern import TooDenseError, analyse
from cutplane._sampling.barrier.standard_form import (
    StandardForm,
    on_the_hull,
    standard_form,
    with_columns_split,
)
from cutplane._sampling.ensemble import Ensemble
from cutplane._sampling.posing import Posed, posed, starting_region
from cutplane._sampling.targets import Target
from cutplane._sampling.warm_up import WALKERS, Method, check_method, warm_up, warn_of_mixing
from cutplane._support.checks import Array, whole_number
from cutplane._support.progress import Progress, progress_bar

_log = logging.getLogger("cutplane")

# Below this dimension the dense walks are done before the barrier walk has warmed up.
_LEAST_DIM = 200
# The barrier walk's steps for each independent draw, and for its warm-up.
_STEPS_A_DRAW, _WARM_UP_STEPS = 50, 10_000
# Each comes about 1e8 times nearer to the centre, and no body is wider than 1e150.
_FRESH_STARTS = 50


class Chains(NamedTuple):
    """In equilibrium. A body that is one point has no ensemble."""

    origin: Array
    dim: int
    ensemble: Ensemble | None = None
    correlation_time: float = 1.0
    gap: int = 1  # the steps between nearly independent draws


def warm_chains(
    body: Body,
    target: Target | None,
    method: Method,
    draws: float,
    workers: Any,
    progress: bool,
    rng: np.random.Generator,
) -> Chains:
    """`draws` is how many independent ones are expected to be wanted."""
    check_method(method)
    workers, problem, chains = checked_workers(workers), posed(body, target), None
    if method == "barrier":
        if problem.density is not None or problem.survey.body.sphere is not None:
            raise ValueError(
                'method="barrier" needs a Polytope, and takes no LogDensity; use "auto"'
            )
        chains = _barrier_chains(problem, np.inf, progress, rng)
    elif method == "auto" and problem.density is None and _may_be_sparse(problem.survey):
        hull = problem.survey.hull(progress)
        if hull.dim > MAX_DIM:
            chains = _barrier_chains(problem, np.inf, progress, rng)
        elif hull.dim >= _LEAST_DIM:
            rival = _dense_cost(problem, draws) / (_WARM_UP_STEPS + _STEPS_A_DRAW * draws)
            with suppress(TooDenseError, PrecisionError):
                chains = _barrier_chains(problem, rival, progress, rng)
    if chains is None:
        region = starting_region(problem, progress)
        if not region.dim:
            return Chains(region.origin, 0)
        trial = warm_up(
            region, rng, method, threads_of(workers), progress, problem.start_in(region)
        )
        # The estimate is the largest of d + 1 noisy ones, so it exceeds 1 with no correlation.
        time = trial.correlation_time
        gap = 1 if time < 1.35 else math.ceil(1.3 * time)
        chains = Chains(region.origin, region.dim, trial.ensemble, time, gap)
    if chains.ensemble is not None:
        chains.ensemble.workers = workers
        figures = type(chains.ensemble.walk).__name__, chains.dim, chains.correlation_time
        _log.info("Warmed up: %s in %d dimensions, with a correlation time of %.1f steps", *figures)
    return chains


def checked_workers(workers: Any) -> Any:
    """An executor, or a number of threads."""
    return workers if hasattr(workers, "submit") else whole_number(workers, "workers")


def threads_of(workers: Any) -> int:
    """For the warm-up, whose many short runs would not repay being sent to an executor."""
    return workers if isinstance(workers, int) else 1


def _may_be_sparse(survey: Survey) -> bool:
    """Asked first, since a dense body needs no presolve."""
    body = survey.body
    entries = row_counts(body.A).sum() + row_counts(body.A_eq).sum()
    return body.sphere is None and body.dim >= _LEAST_DIM and entries < 0.1 * body.dim**2


def _dense_cost(problem: Posed, draws: float) -> float:
    """Modelled nanoseconds, from benchmarks/real_polytopes.py."""
    piece = problem.survey.hull().piece
    # Coordinate hit-and-run is sparse too where the slacks are, as in boxes and simplices.
    is_simple = len(piece.h) <= 2 * piece.dim + 2 and piece.G.nnz <= 4 * piece.dim
    return 100.0 * piece.dim**3 * (0.1 if is_simple else 1) + draws * piece.dim**2 * (
        0.1 if is_simple else 10
    )


def _barrier_chains(
    problem: Posed, rival: float, progress: bool, rng: np.random.Generator
) -> Chains | None:
    """None unless a step costs less than `rival`, and the chains mix."""
    hull = problem.integrable_hull(progress)
    if not hull.dim:
        return Chains(hull.piece.point(hull.z), 0)
    check_sparse_hull(hull.dim)
    form, cost = _cheapest(standard_form(hull, problem.potential))
    if cost > rival:
        return None
    with progress_bar(progress, None, "step", "centring") as advance:
        centre = _centre(form, hull, problem, advance)
    centre = centre._replace(form=on_the_hull(centre.form, hull))
    with progress_bar(progress, None, "draw", "warm-up") as advance:
        warm = barrier.warm_up(centre, WALKERS, rng, advance)
    if not warm.trusted:
        if rival < np.inf and hull.dim <= QUICK_DIM:
            return None
        warn_of_mixing(
            warm.walk.block, warm.steps, warm.correlation_time * warm.walk.stride, stacklevel=6
        )
    ensemble = Ensemble(warm.walk, warm.points, rng, 1)
    return Chains(centre.form.origin, hull.dim, ensemble, warm.correlation_time, barrier.PACE)


def _centre(form: StandardForm, hull: Hull, problem: Posed, advance: Progress) -> Centre:
    """Posed afresh whenever it has moved far, as it does from the middle of a huge box."""
    for _ in range(_FRESH_STARTS):
        found = find_centre(form, hull.dim, advance)
        if isinstance(found, Centre):
            return found
        form = _cheapest(standard_form(hull.at(found), problem.potential))[0]
    raise no_centre()


def _cheapest(form: StandardForm) -> tuple[StandardForm, float]:
    """As it is, or with its dense columns split; and the cost of a step."""
    options = []
    if (split := with_columns_split(form)) is not None:
        with suppress(TooDenseError):
            options.append((split, analyse(split.A).cost))
    try:
        options.append((form, analyse(form.A).cost))
    except TooDenseError:
        if not options:
            raise
    return min(options, key=lambda option: option[1])
