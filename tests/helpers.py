"""Strategies and small fixtures shared by the tests."""

import numpy as np
from hypothesis import assume
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats
from scipy.linalg import expm

from benchmarks import generated
from benchmarks.awkward_bodies import FEATURES, awkward
from cutplane import Polytope
from goldstein._run.call import opened_call
from goldstein._run.context import Context
from goldstein._run.options import Options

seeds = st.integers(0, 2**32 - 1)
generators = seeds.map(np.random.default_rng)


def tables(shape, low, high, step=1.0):
    """Multiples of `step`, from low to high of them. They shrink toward 0."""
    return arrays(int, shape, elements=st.integers(low, high), fill=st.nothing()).map(
        lambda counts: step * counts
    )


@st.composite
def polytopes(draw, low=1, high=6):
    """A simplex with cuts, often parallel or through a vertex, about the ball of radius 0.1."""
    dim = draw(st.integers(low, high))
    cuts = draw(st.lists(tables(dim, -9, 9).filter(np.any), max_size=3 * dim))
    A = np.vstack([-np.eye(dim), np.ones(dim), *cuts])
    return Polytope(A, np.linalg.norm(A, axis=1) * draw(tables(len(A), 1, 10, 0.1)))


def awkward_bodies():
    """They shrink to a round core, in plain units at the origin, with the one feature at fault."""
    features = st.lists(st.tuples(st.sampled_from(FEATURES), st.integers(0, 12)), max_size=6)
    shapes = st.sampled_from([(0, 0, 0), (0, 6, 0), (6, 2, 0), (0, 0, 8), (3, 6, 3), (0, 6, 8)])
    return st.builds(
        lambda dim, features, shape, rng: awkward(dim, features, *shape, rng),
        st.integers(1, 5),
        features,
        shapes,
        generators,
    )


@st.composite
def compositions(draw, high=5):
    """(function, a point on its kinks). They shrink to two rows in one variable."""
    kind, dim = draw(st.sampled_from(generated.KINDS)), draw(st.integers(1, high))
    count = 2 * draw(st.integers(1, dim + 1))
    A, kink = draw(tables((count, dim), -3, 3)), draw(tables(dim, -2, 2))
    b = draw(tables(count, -1, 1)) - A @ kink
    signs, curvatures = 1 - draw(tables(count, 0, 1, 2.0)), draw(tables(count, 0, 8, 0.25))
    mixer = draw(tables((3, count), -10, 10, 0.1))
    return generated.composed(kind, A, b, signs, curvatures, mixer), kink


@st.composite
def units(draw, dim):
    """A unit for each variable and one for f, from 1e-6 to 1e6. They shrink toward 1."""
    powers = draw(st.lists(st.integers(-60, 60), min_size=dim + 1, max_size=dim + 1))
    return 10.0 ** (np.array(powers[1:]) / 10), 10.0 ** (powers[0] / 10)


@st.composite
def sharp_functions(draw, high=5):
    """(function, minimiser): a sum or maximum of absolute values, plus squares, with least 1."""
    dim, outer = draw(st.integers(1, high)), draw(st.sampled_from([np.sum, np.max]))
    entries = st.lists(st.integers(-3, 3), min_size=dim, max_size=dim)
    rows = np.vstack([np.eye(dim), *draw(st.lists(entries, max_size=2 * dim))])
    minimiser, curvature = np.array(draw(entries), dtype=float), draw(st.sampled_from([0, 1]))

    def fun(x):
        step = x - minimiser
        sizes = np.abs(rows @ step)
        active = np.eye(len(rows))[sizes.argmax()] if outer is np.max else 1
        gradient = (active * np.sign(rows @ step)) @ rows + 2 * curvature * step
        return 1 + outer(sizes) + curvature * step @ step, gradient

    return fun, minimiser


@st.composite
def constrained_problems(draw):
    """They shrink to one slack row along an axis, about the origin."""
    dim = draw(st.integers(1, 6))
    plan = st.builds(
        generated.RowPlan,
        st.sampled_from(generated.ROW_KINDS),
        st.sampled_from([1.0, 0.5, 2.0]),
        st.sampled_from([1, -1]),
        tables(dim, -4, 4, 0.5),
    )
    plans = draw(st.lists(plan, min_size=1, max_size=min(dim, 4)))
    turns = draw(tables((dim, dim), -10, 10, 0.1))
    axes = np.roll(expm(turns - turns.T), len(plans), axis=0)
    # The bound on x[0] is independent of the rows and the kinks, so the multipliers are unique.
    assume(len(plans) == dim or abs(axes[len(plans), 0]) > 0.05)
    solution, room = draw(tables(dim, -20, 20, 0.1)), draw(tables((2, dim), 1, 6, 0.5))
    restated = draw(st.sampled_from(generated.RESTATEMENTS))
    return generated.constrained_about(solution, axes, plans, room, restated)


def assert_distributed(columns, law):
    columns = np.atleast_2d(np.transpose(columns))
    assert min(stats.kstest(column, law.cdf).pvalue for column in columns) > 1e-6 / len(columns)


def cube(dim):
    return Polytope.box(np.zeros(dim), 1)


def simplex(dim):
    return Polytope(np.vstack([-np.eye(dim), np.ones(dim)]), np.append(np.zeros(dim), 1))


def rotated_box(sides, seed=0):
    """The box 0 <= axes x <= sides, and its axes."""
    axes = np.linalg.qr(np.random.default_rng(seed).standard_normal((len(sides),) * 2))[0]
    return Polytope(np.vstack([axes, -axes]), np.append(sides, np.zeros(len(sides)))), axes


def l1_distance(x, centre=0.0):
    return np.abs(x - centre).sum(), np.sign(x - centre)


def valley(x):
    """Nonsmooth Rosenbrock: the minimum is 0, at (1, 1)."""
    side = 8 * np.sign(x[1] - x[0] ** 2)
    value = (1 - x[0]) ** 2 + side * (x[1] - x[0] ** 2)
    return value, np.array([2 * (x[0] - 1 - side * x[0]), side])


def context_for(fun, x0, **options):
    """Of a function that returns its gradient too."""
    with opened_call(Options(rng=0, **options), len(x0), {}) as call:
        return Context(call, call.problem(fun, True, (), x0), x0)


class Spy:
    """Wraps a function, and keeps each point and answer."""

    def __init__(self, fun):
        self.fun, self.points, self.answers = fun, [], []

    def __call__(self, x, *args):
        self.points.append(x.copy())
        self.answers.append(self.fun(x, *args))
        return self.answers[-1]


def failing_after(calls, error, fun):
    """`fun`, until it has answered so many calls."""
    made = []

    def failing(x):
        made.append(x)
        if len(made) > calls:
            raise error
        return fun(x)

    return failing
