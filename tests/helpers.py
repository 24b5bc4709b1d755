"""Strategies and small fixtures shared by the tests."""

import numpy as np
from hypothesis import strategies as st
from scipy import stats

from benchmarks import generated
from benchmarks.awkward_bodies import FEATURES, awkward
from cutplane import Polytope
from goldstein._run.call import opened_call
from goldstein._run.context import Context
from goldstein._run.options import Options

seeds = st.integers(0, 2**32 - 1)
generators = seeds.map(np.random.default_rng)


def polytopes(low=1, high=6):
    return st.builds(generated.polytope, st.integers(low, high), generators)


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


def compositions(high=5):
    kinds = st.sampled_from(generated.KINDS)
    return st.builds(generated.composition, kinds, st.integers(1, high), generators)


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


def constrained_problems(restatements=generated.RESTATEMENTS):
    kinds = st.lists(st.sampled_from(generated.ROW_KINDS), min_size=1, max_size=4)
    return st.builds(
        generated.constrained, st.integers(1, 6), kinds, st.sampled_from(restatements), generators
    )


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
