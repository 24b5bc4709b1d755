from dataclasses import replace

import cvxpy
import numpy as np
import pytest
from helpers import Spy, constrained_problems, generators, l1_distance, simplex, valley
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from benchmarks.generated import holds_exactly
from benchmarks.problems.constrained import PROBLEMS
from goldstein import (
    Certificate,
    CertificationError,
    Descent,
    Status,
    certify,
    minimize,
    multistart,
)


def tilt(x):
    return x[0], np.eye(len(x))[0]


def circle(low, high, factor=1.0):
    return NonlinearConstraint(
        lambda x: factor * (x @ x - 1), low, high, jac=lambda x: 2 * factor * x
    )


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_test_problems_are_solved_and_certified_within_their_bounds(name):
    problem = PROBLEMS[name]
    spy = Spy(problem.fg)
    result = minimize(spy, problem.x0, jac=True, max_evals=20_000, rng=0, **problem.feasible_set())
    assert result.success and problem.is_solved(result.x) and result.maxcv <= 1e-8
    assert result.certificate.verify(problem.fg, **problem.feasible_set())
    assert np.all((problem.lower <= spy.points) & (spy.points <= problem.upper))


@settings(max_examples=100)
@given(constrained_problems(), generators)
def test_the_known_solution_and_its_multipliers_are_found(case, rng):
    feasible_set = {"bounds": case.bounds, "constraints": case.constraints}
    start = case.solution + 2 * rng.standard_normal(len(case.solution))
    result = minimize(case.fun, start, jac=True, rng=rng, **feasible_set)
    assert result.success and result.x == pytest.approx(case.solution, abs=1e-4)
    assert result.certificate.verify(case.fun, **feasible_set)
    assert holds_exactly(result.certificate, case.fun, case.jacobian)
    if len(case.constraints) == len(case.multipliers):
        assert result.multipliers == pytest.approx(case.multipliers, abs=1e-3)


@given(st.integers(2, 6), generators)
def test_the_value_and_the_multipliers_match_cvxpy(dim, rng):
    A = rng.standard_normal((3 * dim, dim))
    y = 3 * rng.standard_normal(3 * dim)
    row = rng.random(dim)
    x = cvxpy.Variable(dim)
    rows = [row @ x == 0.1, cvxpy.sum_squares(x) - 1 <= 0]
    cost = cvxpy.norm1(A @ x - y) + cvxpy.sum_squares(x)
    least = cvxpy.Problem(cvxpy.Minimize(cost), rows).solve(cvxpy.CLARABEL)
    result = minimize(
        lambda x: (np.abs(A @ x - y).sum() + x @ x, np.sign(A @ x - y) @ A + 2 * x),
        np.zeros(dim),
        jac=True,
        constraints=[LinearConstraint(row, 0.1, 0.1), circle(-np.inf, 0)],
        rng=rng,
    )
    assert result.success and result.fun == pytest.approx(least, rel=1e-6)
    duals = [np.ravel(row.dual_value)[0] for row in rows]
    assert result.multipliers == pytest.approx(duals, abs=5e-3)


@settings(max_examples=60)
@given(
    st.lists(st.tuples(st.sampled_from([1, -1, 3, -1e3, 1e-3]), st.booleans()), max_size=3),
    st.sampled_from([1e-3, 0.1, 1.5, 3.0]),
    st.sampled_from([1e-6, 1e-4]),
    generators,
)
def test_restating_a_constraint_never_certifies_a_false_point(extra, angle, delta, rng):
    rows = [circle(-np.inf, 0), circle(0, np.inf)]
    rows += [circle(0 if is_equality else -np.inf, 0, factor) for factor, is_equality in extra]
    x = -np.array([np.cos(angle), np.sin(angle)])
    assert isinstance(certify(tilt, x, jac=True, constraints=rows, delta=delta, rng=rng), Descent)
    result = minimize(tilt, x, jac=True, constraints=rows, max_evals=1500, rng=rng)
    assert result.success and result.x == pytest.approx([-1, 0], abs=1e-4)


def test_huge_opposite_multipliers_do_not_verify():
    x, points = np.array([0.0, 1.0]), np.array([[-5e-7, 1.0], [5e-7, 1.0]])
    claim = Certificate(x, points[:1], np.eye(2)[:1], np.ones(1), 1e-6, 1e-6, constraint_tol=1e-8)
    claim = replace(claim, row_points=points, multipliers=np.array([5e5, -5e5]))
    assert not replace(claim, rows=np.array([0, 0])).verify(tilt, constraints=circle(0, 0))
    twice = [circle(-np.inf, 0), circle(0, np.inf)]
    assert not replace(claim, rows=np.array([0, 1])).verify(tilt, constraints=twice)


def test_verify_trusts_only_the_constraints_that_it_is_given():
    box, disc = [(None, None), (0.6, 2)], circle(-np.inf, 0)
    certificate = minimize(tilt, [0, 0], jac=True, bounds=box, constraints=disc, rng=0).certificate
    assert certificate.verify(tilt, bounds=box, constraints=disc)
    for bounds, constraints in [
        (box, ()),
        (None, disc),
        ([(None, None), (0.5, 2)], disc),
        ([(None, None), (0.7, 2)], disc),
        (box, circle(-np.inf, 0.1)),
        (box, circle(-np.inf, -0.1)),
        (box, circle(0, np.inf)),
    ]:
        assert not certificate.verify(tilt, bounds=bounds, constraints=constraints)


@pytest.mark.parametrize(
    "feasible_set",
    [
        {"constraints": simplex(2)},
        {"bounds": Bounds(0), "constraints": LinearConstraint(sparse.csr_array([[1, 1]]), ub=1)},
        {
            "constraints": NonlinearConstraint(
                lambda x: [*x, 1 - sum(x)],
                0,
                np.inf,
                jac=lambda x: sparse.csr_array([[1, 0], [0, 1], [-1, -1]]),
            )
        },
        {
            "bounds": [(0, None)] * 2,
            "constraints": {
                "type": "ineq",
                "fun": lambda x, top: top - sum(x),
                "jac": lambda x, top: -np.ones(2),
                "args": (1,),
            },
        },
    ],
)
@pytest.mark.parametrize("method", ["auto", "cutting-plane"])
def test_each_form_of_one_set_gives_one_answer(feasible_set, method):
    result = minimize(
        l1_distance, [-4, 7], np.array([2, -1]), jac=True, method=method, rng=0, **feasible_set
    )
    assert result.success and result.x == pytest.approx([1, 0], abs=1e-5)
    assert result.certificate.verify(l1_distance, np.array([2, -1]), **feasible_set)


@pytest.mark.parametrize("name", ["Rosenbrock_box", "MAD1", "Rosenbrock_max", "HS43_max"])
def test_the_cutting_plane_method_takes_bounds_and_inequalities(name):
    problem = PROBLEMS[name]
    result = minimize(
        problem.fg, problem.x0, jac=True, method="cutting-plane", rng=0, **problem.feasible_set()
    )
    assert result.success and problem.is_solved(result.x)


@pytest.mark.parametrize("bounds", [[(0.5, 0.5), (None, None)], [(0.5, 0.5), (0.25, 0.25)]])
def test_fixed_variables_stay_put_and_have_multipliers(bounds):
    spy = Spy(lambda x: (x @ x - x[1] / 2, 2 * x - [0, 0.5]))
    result = minimize(spy, [3.0, 3.0], jac=True, bounds=bounds, rng=0)
    assert result.success and {point[0] for point in spy.points} == {0.5}
    assert result.bound_multipliers == pytest.approx([-1, 0], abs=1e-5)
    assert result.certificate.verify(spy, bounds=bounds)


@pytest.mark.parametrize(
    ("feasible_set", "least"),
    [
        ({"constraints": circle(-np.inf, -2)}, 1),
        ({"constraints": [LinearConstraint([1, 1], 2), LinearConstraint([1, 1], ub=0)]}, 1),
        ({"bounds": Bounds(2, 3), "constraints": circle(0, 0)}, 7),
    ],
)
def test_contradictions_are_infeasible_at_the_least_violation(feasible_set, least):
    result = minimize(valley, [0.3, 2.0], jac=True, rng=0, **feasible_set)
    assert result.status == Status.INFEASIBLE and result.certificate is None
    assert result.maxcv == pytest.approx(least, abs=1e-4) and "constraint" in result.message


@pytest.mark.parametrize(
    "constraints",
    [
        NonlinearConstraint(lambda x: x @ x, -np.inf, 0, jac=lambda x: 2 * x),
        [
            LinearConstraint([0, 1], 0),
            NonlinearConstraint(
                lambda x: x[1] - x[0] ** 3, -np.inf, 0, jac=lambda x: [-3 * x[0] ** 2, 1]
            ),
        ],
    ],
)
def test_a_fritz_john_point_is_degenerate(constraints):
    result = minimize(tilt, [1.0, 0.5], jac=True, constraints=constraints, rng=0)
    assert result.status == Status.DEGENERATE and not result.success
    assert result.maxcv <= 1e-8 and result.x == pytest.approx(0, abs=1e-2)


@pytest.mark.parametrize("angle", [1e-2, 5e-4, 5e-5])
@pytest.mark.parametrize("seed", range(4))
def test_the_tip_of_a_thin_curved_wedge_is_regular(angle, seed):
    rng = np.random.default_rng(seed)
    tip, (along, across) = rng.normal(size=2), np.linalg.qr(rng.normal(size=(2, 2)))[0]

    def rows(x):
        u, v = along @ (x - tip), across @ (x - tip)
        return [u * u / 2 - v, v - u * u / 2 - angle * u]

    def normals(x):
        u = along @ (x - tip)
        return [u * along - across, across - (u + angle) * along]

    def fun(x):
        return along @ (x - tip), along

    wedge = NonlinearConstraint(rows, -np.inf, 0, normals)
    result = minimize(fun, tip + rng.normal(size=2), jac=True, constraints=wedge, rng=seed)
    assert result.success and result.certificate.verify(fun, constraints=wedge)
    assert result.x == pytest.approx(tip, abs=1e-6)
    assert result.multipliers == pytest.approx(1 / angle, rel=1e-3)


@pytest.mark.parametrize("budget", [1, 3, 8, 20])
def test_an_early_stop_keeps_the_best_feasible_or_least_infeasible_point(budget):
    spy = Spy(valley)
    result = minimize(
        spy, [-3, 4], jac=True, constraints=circle(-np.inf, 0), max_evals=budget, rng=0
    )
    ranks = [(max(x @ x - 1, 1e-8), valley(x)[0]) for x in spy.points]
    assert result.status == Status.MAX_EVALS and (max(result.maxcv, 1e-8), result.fun) == min(ranks)


def test_multistart_prefers_a_feasible_run_and_certify_needs_a_feasible_point():
    options = {"jac": True, "constraints": circle(-np.inf, 0), "rng": 0}
    assert multistart(tilt, [[-9, 0], [0, 0]], max_evals=1, **options).x.tolist() == [0, 0]
    assert isinstance(certify(tilt, [-1, 0], **options), Certificate)
    with pytest.raises(CertificationError, match="violates"):
        certify(tilt, [-2, 0], **options)


def test_a_constraint_with_no_jacobian_gives_no_certificate():
    result = minimize(
        tilt, [0, 0.5], jac=True, constraints={"type": "eq", "fun": lambda x: x @ x - 1}, rng=0
    )
    assert result.status == Status.CONVERGED and result.certificate is None
    assert result.fun == pytest.approx(-1, abs=1e-6)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bounds": [(0, 1), (2, 1)]}, "bounds: entry 1 has low > high"),
        ({"bounds": [(0, 1)] * 3}, "2 pairs"),
        ({"bounds": [(0, np.nan)] * 2}, "bounds contain NaN"),
        ({"constraints": [circle(0, 0), circle(1, 0)]}, "constraint 1: entry 0 has low > high"),
        ({"constraints": LinearConstraint([1, 1, 1], 0)}, r"constraint 0 has shape \(1, 3\)"),
        ({"constraints": LinearConstraint([1, np.nan], 0)}, "constraint 0 must be finite"),
        ({"constraints": circle([0, 0], 1)}, r"constraint 0 have shape \(2,\)"),
        ({"constraints": circle(0, 1, np.nan)}, "constraint 0 is NaN"),
        ({"constraints": NonlinearConstraint(sum, 0, 1, jac=lambda x: [1])}, "jac of constraint 0"),
        ({"constraints": {"type": "le", "fun": sum}}, "constraint 0 needs the type"),
        ({"constraints": circle(0, 0), "method": "cutting-plane"}, "no equalities"),
        ({"bounds": Bounds(0, 1), "method": "ingd"}, "no bounds"),
    ],
)
def test_bad_input_names_the_constraint(options, cause):
    with pytest.raises(ValueError, match=cause):
        minimize(tilt, [1.0, 2.0], jac=True, **options)


def chain_of_bars(load):
    """The least total area of three bars in series, whose displacements stay within 1."""
    strains = np.eye(3) - np.eye(3, k=-1)

    def forces(x):
        return strains.T @ (x[:3] * (strains @ x[3:]))

    def stiffness(x):
        return np.hstack([strains.T * (strains @ x[3:]), strains.T * x[:3] @ strains])

    return load * np.sqrt([1, 2, 3]).sum() ** 2, {
        "fun": lambda x: (x[:3].sum(), [1, 1, 1, 0, 0, 0]),
        "x0": np.repeat([0.6, 0], 3),
        "bounds": Bounds(np.repeat([0.6, -1], 3), np.repeat([np.inf, 1], 3)),
        "constraints": NonlinearConstraint(forces, load, load, jac=stiffness),
    }


def chemical_equilibrium(seed):
    """Free energy under three balances, in the logarithms of the amounts."""
    rng = np.random.default_rng(seed)
    atoms, amounts = rng.integers(0, 3, (3, 10)), 10 ** rng.uniform(-3, 0, 10)
    energies, totals = rng.uniform(-15, -5, 3) @ atoms - np.log(amounts) - 1, atoms @ amounts
    return amounts @ (energies + np.log(amounts)), {
        "fun": lambda x: (np.exp(x) @ (energies + x), np.exp(x) * (energies + x + 1)),
        "x0": np.full(10, -2.3),
        "constraints": NonlinearConstraint(
            lambda x: atoms @ np.exp(x), totals, totals, jac=lambda x: atoms * np.exp(x)
        ),
    }


@pytest.mark.parametrize(
    ("case", "calls"),
    [(chain_of_bars(10), 300), (chain_of_bars(600), 600), (chemical_equilibrium(3), 400)],
)
def test_steps_along_curved_equalities_do_not_crawl(case, calls):
    least, problem = case
    runs = [minimize(**problem, jac=True, max_evals=calls, rng=seed) for seed in range(10)]
    assert all(run.success and run.fun == pytest.approx(least, rel=1e-4) for run in runs)


@pytest.mark.parametrize("seed", range(3))
def test_perturbations_do_not_hold_a_run_off_steep_equalities(seed):
    """Two loads are met by costly supplies, and by lines whose angles are limited."""
    rng = np.random.default_rng(seed)
    (loads, lines), costs = rng.uniform(500, 1000, (2, 2)), np.r_[rng.uniform(1, 3, 2), 0, 0]
    balance = NonlinearConstraint(
        lambda x: x[:2] + lines * np.sin(x[2:]),
        loads,
        loads,
        jac=lambda x: np.hstack([np.eye(2), np.diag(lines * np.cos(x[2:]))]),
    )
    limits = {"bounds": [(0, None)] * 2 + [(-0.5, 0.5)] * 2, "constraints": balance}
    result = minimize(lambda x: (costs @ x, costs), np.zeros(4), jac=True, **limits, rng=rng)
    assert result.success and result.nfev < 20
    assert result.x[:2] == pytest.approx(loads - lines * np.sin(0.5))


def test_a_large_smooth_cost_needs_few_more_calls():
    """Its last steps change f by less than rounding does."""
    calls = []
    for seed in range(16):
        rng = np.random.default_rng(seed)
        weights, target = 1e4 * rng.uniform(1, 10, 6), rng.uniform(1, 2, 6)

        def cost(x, weights=weights, target=target):
            return weights @ np.cosh(x - target), weights * np.sinh(x - target)

        result = minimize(cost, np.zeros(6), jac=True, constraints=circle(3, 3), rng=0)
        slope = cost(result.x)[1]
        assert result.success and result.x == pytest.approx(-2 * slope / np.linalg.norm(slope))
        calls.append(result.nfev)
    assert np.count_nonzero(np.array(calls) > 150) <= 2


def test_a_cusp_is_called_degenerate_long_before_the_budget():
    """Hock and Schittkowski's 13: at the minimum (1, 0), the normals of row and bound cancel."""
    row = NonlinearConstraint(
        lambda x: (1 - x[0]) ** 3 - x[1], 0, np.inf, jac=lambda x: [-3 * (1 - x[0]) ** 2, -1]
    )
    for seed in range(3):
        result = minimize(
            lambda x: ((x - [2, 0]) @ (x - [2, 0]), 2 * (x - [2, 0])),
            [0.0, 0.0],
            jac=True,
            bounds=Bounds(0, np.inf),
            constraints=row,
            max_evals=600,
            rng=seed,
        )
        assert result.status in (Status.DEGENERATE, Status.PRECISION_LIMIT)
        assert result.x == pytest.approx([1, 0], abs=5e-3)


def test_a_jacobian_that_fails_on_the_way_is_not_blamed_on_the_start():
    def normal(x):
        return 2 * x if x @ x > 4 else np.full(2, np.nan)

    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, normal)
    result = minimize(tilt, [3.0, 4.0], jac=True, constraints=disc, rng=0)
    assert result.status == Status.NOT_FINITE and result.maxcv <= 3
