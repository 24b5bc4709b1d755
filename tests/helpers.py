"""Strategies and small fixtures shared by the tests."""

import numpy as np
from hypothesis import strategies as st

from benchmarks import generated
from cutplane import Polytope

seeds = st.integers(0, 2**32 - 1)
generators = seeds.map(np.random.default_rng)


def polytopes(low=1, high=6):
    return st.builds(generated.polytope, st.integers(low, high), generators)


def compositions(high=5):
    kinds = st.sampled_from(generated.KINDS)
    return st.builds(generated.composition, kinds, st.integers(1, high), generators)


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


class Spy:
    """Wraps a function, and keeps each point and answer."""

    def __init__(self, fun):
        self.fun, self.points, self.answers = fun, [], []

    def __call__(self, x, *args):
        self.points.append(x.copy())
        self.answers.append(self.fun(x, *args))
        return self.answers[-1]
