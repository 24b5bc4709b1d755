"""Generated problems and bodies, checked against independent truth. Exits with 1 on any fault.

Usage: python -m benchmarks.soak [PROBLEMS [BODIES [FIRST_SEED]]]
"""

import sys
import warnings
import zlib
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from scipy.optimize import linprog

import cutplane
import goldstein
from benchmarks import deceptive, failing, generated, stale_journals, steep_programs
from benchmarks.awkward_bodies import random_awkward
from benchmarks.problems import curved
from benchmarks.problems.parts import Array
from benchmarks.report import table

Outcome = tuple[str, str]


def problem(seed: int) -> Outcome:
    """f, and x or each variable, are scaled by 1e-6 to 1e6. The tolerances are the defaults."""
    rng = np.random.default_rng(seed)
    dim, kind = int(rng.integers(1, 31)), generated.KINDS[seed % len(generated.KINDS)]
    base, kink = generated.composition(kind, dim, rng)
    # A power of two keeps the start exactly on its kinks.
    length, height = 2.0 ** rng.integers(-20, 21, dim if seed % 2 else 1), 10 ** rng.uniform(-6, 6)

    fun = generated.in_units(base, length, height)
    method = "auto" if dim > 8 else rng.choice(["auto", "cutting-plane", "ingd"])
    x0 = length * (kink + (rng.random() < 0.3) * rng.standard_normal(dim))
    result = goldstein.minimize(fun, x0, jac=True, method=method, max_evals=20_000, rng=rng)
    certificate = result.certificate
    assert result.fun == fun(result.x)[0] <= fun(x0)[0] + 1e-12 * height, "not the best point"
    assert certificate is None or generated.holds_exactly(certificate, fun), "false certificate"
    assert certificate is None or certificate.verify(fun), "does not verify"
    assert not result.success or max(certificate.delta, certificate.norm) <= 1e-6, "false success"
    return str(method), result.status.name


def curved_kink(seed: int) -> Outcome:
    """A least eigenvalue by an exact penalty of 5 to 5,000, in any units, with 2% of failures."""
    rng = np.random.default_rng([seed, 1])
    dim = int(rng.integers(2, 11))
    base, x0 = curved.on_a_sphere(5 * 10 ** rng.uniform(0, 3), dim, seed)
    lengths, height = 10 ** rng.uniform(-4, 4, dim), 10 ** rng.uniform(-4, 4)
    fun = generated.in_units(base, lengths, height)

    def failing(x: Array) -> tuple[float, Array]:
        fails = seed % 2 and zlib.crc32(x.tobytes()) % 50 == 0 and (x != x0 * lengths).any()
        return (np.nan, x * np.nan) if fails else fun(x)

    result = goldstein.minimize(failing, x0 * lengths, jac=True, rtol=1e-6, max_evals=5000, rng=rng)
    gap = result.fun / height - np.linalg.eigvalsh(curved.covariance(dim, seed))[0]
    assert not result.success or gap < 1e-4, "false success"
    return "curved kink", result.status.name


def constrained(seed: int) -> Outcome:
    """A convex problem with a known solution, often with a row stated twice."""
    rng = np.random.default_rng(seed)
    dim, restated = int(rng.integers(1, 13)), generated.RESTATEMENTS[seed % 5]
    kinds = rng.choice(generated.ROW_KINDS, rng.integers(0, dim + 1)).tolist()
    case = generated.constrained(dim, kinds, restated, rng)
    feasible_set = {"bounds": case.bounds, "constraints": case.constraints}

    def fun(x: Array) -> tuple[float, Array]:
        assert np.all((case.bounds.lb <= x) & (x <= case.bounds.ub)), "call outside the bounds"
        return case.fun(x)

    x0 = case.solution + 10 ** rng.uniform(-2, 1) * rng.standard_normal(dim)
    result = goldstein.minimize(fun, x0, jac=True, max_evals=20_000, rng=rng, **feasible_set)
    if (certificate := result.certificate) is not None:
        assert generated.holds_exactly(certificate, fun, case.jacobian), "false certificate"
        assert certificate.verify(fun, **feasible_set), "does not verify"
    assert not result.success or np.abs(result.x - case.solution).max() < 1e-2, "false success"
    assert not result.success or abs(result.fun) < 1e-4, "false success"
    return "constrained", result.status.name


def body(seed: int) -> Outcome:
    """A flat, badly scaled or distant body, whose dimension and least value are known."""
    rng = np.random.default_rng(seed)
    case = random_awkward(rng)
    core, dim = case.core, case.core.dim
    assert case.body.affine_dim == case.dim, "wrong dimension"
    points = cutplane.sample(case.body, 200, rng=rng)
    assert case.body.contains(points).all(), "sample outside"
    originals = (points - case.origin) @ case.to_core.T
    assert core.contains(originals, tol=case.drift).all(), "sample outside the original"
    slopes, offsets = rng.standard_normal((3 * dim, dim)), rng.standard_normal(3 * dim)

    def fun(x: Array) -> tuple[float, Array]:
        values = slopes @ (case.to_core @ (x - case.origin)) + offsets
        return values.max(), slopes[values.argmax()] @ case.to_core

    rows = np.block([[slopes, -np.ones((3 * dim, 1))], [core.A, np.zeros((len(core.b), 1))]])
    cost, limits = np.eye(dim + 1)[-1], np.append(-offsets, core.b)
    optimum = linprog(cost, rows, limits, bounds=(None, None)).fun
    result = cutplane.minimize(fun, case.body, tol=1e-6 + case.drift, rng=rng)
    assert result.lower_bound <= optimum + case.drift, "invalid lower bound"
    assert not result.success or result.fun <= optimum + 1e-6 + 2 * case.drift, "false success"
    return "flat body" if case.dim < case.body.dim else "body", result.status.name


def convex_sum(seed: int) -> Outcome:
    """Components in any units, whole or apart, in boxes of any width, against the LP optimum."""
    rng = np.random.default_rng(seed)
    case = generated.convex_sum(int(rng.integers(1, 16)), int(rng.integers(1, 9)), rng)
    x0 = case.inside if seed % 2 else None
    result = cutplane.minimize(case.fun, case.body, x0=x0, rtol=1e-6, rng=rng)
    assert result.lower_bound <= case.optimum + case.error, "invalid lower bound"
    assert case.body.contains(result.x), "answer outside"
    slack = 1e-6 * abs(result.fun) + case.error
    assert not result.success or result.fun <= case.optimum + slack, "false success"
    return "sum", result.status.name


def deception(family: Callable[..., deceptive.Case], seed: int) -> Outcome:
    result, is_solved = family(np.random.default_rng(seed)).run(seed)
    return family.__name__, result.status.name + ", not solved" * (not is_solved)


def steep_program(seed: int) -> Outcome:
    """Integer variables, with penalties or big-M up to 1e12, and offsets up to 1e6."""
    rng, family = np.random.default_rng(seed), steep_programs.FAMILIES[seed % 3]
    power, offset = rng.uniform(0, 12), rng.choice([0, 0, 1e3, 1e6])
    result = family(rng, 10**power, offset).run(seed)
    return f"{family.__name__}, {'up to' if power <= 10 else 'beyond'} 1e10", result.status.name


def stale_journal(seed: int) -> Outcome:
    rng = np.random.default_rng(seed)
    solver = stale_journals.SOLVERS[seed % len(stale_journals.SOLVERS)]
    is_refused = stale_journals.rerun(solver, int(rng.integers(1, 31)), rng)
    return f"journal of {solver.__name__}", "refused" if is_refused else "right"


def guarded(trial: Callable[[int], Outcome], seed: int) -> Outcome:
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            return trial(seed)
        except Exception as error:
            return "FAULT", f"{trial}({seed}): {error!r}"


def main(problems: int = 2000, bodies: int = 5000, first: int = 0) -> int:
    outcomes: Counter[Outcome] = Counter()
    trials: list[tuple[Callable[[int], Outcome], int]] = [
        (problem, problems),
        (constrained, problems // 2),
        (curved_kink, problems // 4),
        *((partial(deception, family), problems // 2) for family in deceptive.FAMILIES),
        *((partial(deception, family), problems // 2) for family in failing.FAMILIES),
        (steep_program, problems // 2),
        (stale_journal, problems // 8),
        (body, bodies),
        (convex_sum, bodies // 2),
    ]
    with ProcessPoolExecutor() as pool:
        for trial, runs in trials:
            seeds = range(first, first + runs)
            outcomes.update(pool.map(partial(guarded, trial), seeds, chunksize=5))
    table(["run", "outcome", "count"], ([*key, count] for key, count in sorted(outcomes.items())))
    return int(any(kind == "FAULT" for kind, _ in outcomes))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
