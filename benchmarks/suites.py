"""Short versions of goldstein's suites, in one form, so that two variants can be compared on all.

A run counts as solved if it ends in success near the known optimum. Its calls are those of the
whole run.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import goldstein
from benchmarks import generated
from benchmarks.problems import PROBLEMS, awkward, chebyshev_fits, constrained, cutest, large

BUDGET = 3000
# These are not solved within the budget, or only from some seeds.
_HARD = ("ChebRosen1_5", "ChebRosen2_3", "ChebRosen2_5", "SpectralAbscissa")
_SMALL = [name for name in PROBLEMS if len(PROBLEMS[name].x0) <= 12 and name not in _HARD]


class Outcome(NamedTuple):
    solved: bool
    calls: int


Job = Callable[[], Outcome]


def _outcome(result: Any, least: float, unit: float = 1.0) -> Outcome:
    is_near = result.fun / unit - least <= 1e-4 * (1 + abs(least))
    return Outcome(bool(result.success and is_near), result.nfev)


def classical(name: str, seed: int, **options: Any) -> Outcome:
    problem = PROBLEMS[name]
    options = {"max_evals": BUDGET} | options
    result = goldstein.minimize(problem, problem.x0, jac=True, rng=seed, **options)
    return _outcome(result, problem.fstar)


def in_random_units(name: str, seed: int) -> Outcome:
    problem, rng = PROBLEMS[name], np.random.default_rng([seed, *name.encode()])
    height, *lengths = 10 ** rng.uniform(-6, 6, len(problem.x0) + 1)
    fun, x0 = generated.in_units(problem, np.array(lengths), height), problem.x0 * lengths
    result = goldstein.minimize(fun, x0, jac=True, rtol=1e-6, max_evals=BUDGET, rng=rng)
    return _outcome(result, problem.fstar, height)


def nonsmooth_constrained(name: str, seed: int, **options: Any) -> Outcome:
    problem = constrained.PROBLEMS[name]
    options |= {"jac": True, "max_evals": BUDGET, "second_start": False, **problem.feasible_set()}
    result = goldstein.minimize(problem.fg, problem.x0, rng=seed, **options)
    return Outcome(bool(result.success and problem.is_solved(result.x)), result.nfev)


def generated_constrained(seed: int, method: str = "auto") -> Outcome:
    rng = np.random.default_rng(seed)
    kinds = [kind for kind in generated.ROW_KINDS if method == "auto" or kind != "equality"]
    restated = generated.RESTATEMENTS[seed % 5] if method == "auto" else "none"
    dim = int(rng.integers(2, 9 if method == "auto" else 4))
    problem = generated.constrained(dim, rng.choice(kinds, 3), restated, rng)
    options = {"bounds": problem.bounds, "constraints": problem.constraints, "method": method}
    options |= {"jac": True, "max_evals": BUDGET, "second_start": False}
    x0 = problem.solution + rng.standard_normal(dim)
    return _outcome(goldstein.minimize(problem.fun, x0, rng=rng, **options), 0.0)


def awkward_case(kind: Callable[..., awkward.Case], seed: int) -> Outcome:
    arguments, least = kind(np.random.default_rng(seed))
    result = goldstein.minimize(**arguments, jac=True, max_evals=BUDGET // 2, rng=seed)
    if least is None:
        return Outcome(result.success, result.nfev)
    # Some of these minima are beyond any certificate, so it is enough to stop at one.
    is_near = abs(result.fun - least) <= 1e-4 * (1 + abs(least)) and result.maxcv <= 1e-6
    return Outcome(is_near and result.status != goldstein.Status.MAX_EVALS, result.nfev)


def infeasible(seed: int) -> Outcome:
    distance, rows = awkward.quadrics(seed, is_empty=True)
    result = goldstein.minimize(distance, np.ones(4), jac=True, constraints=rows, rng=0)
    return Outcome(result.status == goldstein.Status.INFEASIBLE, result.nfev)


def smooth_constrained(name: str, seed: int) -> Outcome:
    problem = cutest.Problem(name)
    options = {"bounds": problem.bounds, "constraints": problem.constraints, "jac": True}
    options |= {"max_evals": BUDGET // 6, "second_start": False}
    with warnings.catch_warnings(action="ignore"):
        result = goldstein.minimize(problem, problem.x0, rng=seed, **options)
    return _outcome(result, cutest.least_values()[name])


def minimax(name: str, seed: int, exact: bool) -> Outcome:
    fit = chebyshev_fits.FITS[name]
    options = {"jac": fit.jacobian if exact else "2-point", "max_evals": BUDGET, "rng": seed}
    with np.errstate(all="ignore"):
        result = goldstein.minimax(fit.residuals, fit.x0, absolute=True, **options)
    return Outcome(result.success, result.nfev)


def many_variables(family: str, size: int, seed: int, **options: Any) -> Outcome:
    instance = getattr(large, family)(size, seed)
    options = {"jac": True, "max_evals": 2 * BUDGET, "rng": seed} | options
    result = goldstein.minimize(instance.fg, instance.x0, **options)
    return Outcome(result.success, result.nfev)


def _jobs(run: Callable[..., Outcome], names: Any, seeds: int, **options: Any) -> list[Job]:
    return [partial(run, name, seed, **options) for name in names for seed in range(seeds)]


def _large_jobs() -> list[Job]:
    sizes = {family.__name__: sizes[0] for family, sizes in large.SIZES.items()}
    jobs = [partial(many_variables, *each, seed) for each in sizes.items() for seed in range(2)]
    bounded = partial(many_variables, "filter_design", 40, bounds=[(-0.1, 0.1)])
    return jobs + [partial(bounded, seed) for seed in range(4)]


SUITES: dict[str, list[Job]] = {
    "classical": _jobs(classical, [name for name in PROBLEMS if name not in _HARD], 3),
    "random units": _jobs(in_random_units, _SMALL, 4),
    "constrained": _jobs(nonsmooth_constrained, constrained.PROBLEMS, 3),
    "generated rows": [partial(generated_constrained, seed) for seed in range(150)],
    "awkward": _jobs(awkward_case, awkward.KINDS, 10),
    "infeasible": [partial(infeasible, seed) for seed in range(20)],
    "CUTEst": _jobs(smooth_constrained, cutest.least_values(), 1),
    "minimax": [
        job
        for exact in (True, False)
        for job in _jobs(minimax, chebyshev_fits.FITS, 2, exact=exact)
    ],
    "large": _large_jobs(),
    "hundreds of kinks": [
        partial(many_variables, "chained_lq", size, 0, max_evals=20_000) for size in (400, 600)
    ],
    "cutting-plane": _jobs(classical, _SMALL[:12], 1, method="cutting-plane")
    + [partial(generated_constrained, seed, "cutting-plane") for seed in range(12)],
    "cutting-plane, harder": _jobs(
        classical, _SMALL[12:], 1, method="cutting-plane", max_evals=1500
    ),
}
