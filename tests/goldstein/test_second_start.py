"""A second descent, where a constraint that is not convex holds the first."""

from functools import partial

import numpy as np
import pytest
from helpers import failing_after
from scipy.optimize import NonlinearConstraint

from goldstein import Status, minimax, minimize, multistart


def flower(seed):
    """The lowest point of a curve with five petals, in odd units. Returns the least value too."""
    rng = np.random.default_rng(seed)
    phase, units = rng.uniform(0, 2 * np.pi), 10 ** rng.uniform(-3, 3, 2)

    def radius(angle):
        return 1 + 0.3 * np.cos(5 * angle + phase)

    def row(x):
        z = complex(*(x / units))
        return abs(z) - radius(np.angle(z))

    def normal(x):
        z = complex(*(x / units))
        slope = z / abs(z) * (1 + 1.5j * np.sin(5 * np.angle(z) + phase) / abs(z))
        return np.array([slope.real, slope.imag]) / units

    angles, up = np.linspace(0, 2 * np.pi, 100_001), np.array([0, 1 / units[1]])
    problem = {"fun": lambda x: (up @ x, up), "x0": 2 * rng.normal(size=2) * units, "jac": True}
    problem |= {"constraints": NonlinearConstraint(row, 0, 0, normal), "rng": seed}
    problem["second_start"] = True
    return problem, (radius(angles) * np.sin(angles)).min()


@pytest.fixture(scope="module")
def runs():
    """For each flower: the problem, its least value, one descent, and two."""
    return [
        (problem, least, minimize(**problem | {"second_start": False}), minimize(**problem))
        for problem, least in map(flower, range(60))
    ]


@pytest.fixture(scope="module")
def rescued(runs):
    return [run for run in runs if run[3].fun < run[2].fun]


@pytest.mark.slow
def test_it_finds_more_global_minima_and_loses_none(runs):
    missed = np.array([[run.fun > least + 1e-6 for run in pair] for _, least, *pair in runs])
    assert missed[:, 1].sum() < 0.8 * missed[:, 0].sum()
    for problem, least, once, twice in runs:
        assert least - 1e-6 < twice.fun <= once.fun and twice.success
        assert twice.certificate.verify(problem["fun"], constraints=problem["constraints"])
        assert twice.nfev <= 3 * once.nfev + 31


def test_the_result_tells_of_the_jump(rescued):
    problem, _, once, twice = rescued[0]
    seen = []
    minimize(**problem, callback=seen.append)
    assert f"first ended at f = {once.fun:.6g}" in twice.message and twice.nit == once.nit + 1
    assert np.array_equal(seen[-1], twice.x) and np.array_equal(twice.history[-1].x, twice.x)
    normal, slope = problem["constraints"].jac(twice.x), problem["fun"](twice.x)[1]
    assert twice.multipliers * normal[1] == pytest.approx(-slope[1], rel=1e-4)


def test_a_warm_start_stays_in_its_minimum_at_no_cost(rescued):
    for problem, _, once, _ in rescued:
        warm = partial(minimize, **problem | {"x0": 1.001 * once.x})
        assert warm().fun == pytest.approx(once.fun)
        assert warm().nfev == warm(second_start=False).nfev


@pytest.mark.parametrize("sign", [1, -1])
def test_a_convex_set_costs_nothing(sign):
    limits = (-np.inf, 1) if sign > 0 else (-1, np.inf)
    ball = NonlinearConstraint(lambda x: sign * x @ x, *limits, lambda x: sign * 2 * x)
    solve = partial(minimize, lambda x: (x.sum(), np.ones(3)), [3.0, -1, 2], jac=True, rng=0)
    assert solve(constraints=ball).nfev == solve(constraints=ball, second_start=True).nfev


def test_a_budget_that_ends_on_the_way_keeps_the_first_certificate(rescued):
    problem, _, once, twice = rescued[0]
    for budget in range(once.nfev, twice.nfev):
        result = minimize(**problem, max_evals=budget)
        assert result.success and result.nfev <= budget and np.array_equal(result.x, once.x)
        assert result.certificate.verify(problem["fun"], constraints=problem["constraints"])


@pytest.mark.parametrize("error", [ValueError("math domain error"), OverflowError("too large")])
def test_leaving_the_domain_on_the_way_loses_nothing(rescued, error):
    problem, _, once, _ = rescued[0]
    result = minimize(**problem | {"fun": failing_after(once.nfev + 2, error, problem["fun"])})
    assert result.success and np.array_equal(result.x, once.x) and str(error) in result.message


def test_other_errors_and_interrupts_keep_the_best_point(rescued):
    problem, _, once, _ = rescued[0]
    failing = partial(failing_after, once.nfev + 2, fun=problem["fun"])
    with pytest.raises(OSError, match="licence") as caught:
        minimize(**problem | {"fun": failing(OSError("no licence"))})
    stopped = minimize(**problem | {"fun": failing(KeyboardInterrupt())})
    assert stopped.status == Status.INTERRUPTED
    for result in (caught.value.partial_result, stopped):
        assert result.fun == pytest.approx(once.fun) and result.maxcv <= 1e-8


def test_a_killed_run_resumes_within_its_second_descent(rescued, tmp_path):
    problem, _, once, twice = rescued[0]
    journalled, calls = partial(minimize, **problem, journal=tmp_path / "run"), once.nfev + 5
    with pytest.raises(OSError, match="killed"):
        journalled(fun=failing_after(calls, OSError("killed"), problem["fun"]))
    # At most eight more calls confirm that the journal is of this problem.
    rest = failing_after(twice.nfev - calls + 8, OSError("repeated"), problem["fun"])
    assert np.array_equal(journalled(fun=rest).x, twice.x)


def test_a_branch_without_end_is_reported_and_not_returned():
    hyperbola = NonlinearConstraint(lambda x: x[0] * x[1], 1, np.inf, lambda x: x[::-1])
    solve = partial(minimize, lambda x: (x.sum(), np.ones(2)), jac=True, constraints=hyperbola)
    results = [solve([9.0, 8.0], second_start=True, rng=seed) for seed in range(10)]
    assert all(result.success and result.fun == pytest.approx(2) for result in results)
    assert any("elsewhere" in result.message for result in results)


def test_each_solver_takes_one_only_if_asked():
    problem, _ = flower(0)
    fun, x0 = problem.pop("fun"), problem.pop("x0")
    del problem["second_start"]
    for solve in (
        partial(minimize, fun, x0, **problem),
        partial(multistart, fun, [x0], **problem),
        partial(minimax, lambda x: ([fun(x)[0]], [fun(x)[1]]), x0, **problem),
    ):
        assert solve().nfev == solve(second_start=False).nfev < solve(second_start=True).nfev
