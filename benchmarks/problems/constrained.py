"""Constrained test problems, most of them nonsmooth.

Each problem is to minimise fg(x)[0] subject to

    lower <= x <= upper,    lb <= A x <= ub,    c(x) <= 0 for c in ineq,    h(x) = 0 for h in eq.

Every function returns (value, gradient); at a kink the gradient is that of one active piece.
Outside its domain a function returns NaN. Random data come from `RandomState`, whose streams NumPy
keeps fixed. `source` says where the problem comes from and how its `fstar` is known.

LV   Luksan and Vlcek, Test problems for nonsmooth unconstrained and linearly constrained
     optimization, report 798, 2000, section 4.
HS   Hock and Schittkowski, Test examples for nonlinear programming codes, 1981.
K    Karmitsa, Test problems for large-scale nonsmooth minimization, report B.4/2007.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

Function = Callable[[np.ndarray], tuple[float, np.ndarray]]
INF = np.inf
STEP = 1e-30  # of the complex-step derivative, which is exact to rounding


@dataclass(frozen=True, eq=False)
class Problem:
    name: str
    x0: np.ndarray
    fstar: float
    fg: Function
    lower: np.ndarray
    upper: np.ndarray
    linear: tuple[np.ndarray, np.ndarray, np.ndarray] | None
    ineq: list[Function]
    eq: list[Function]
    convex: bool
    family: str  # "bounds", "linear", "inequality" or "equality"
    source: str

    def violation(self, x):
        """The largest amount by which x breaks a bound or a constraint."""
        parts = [[0.0], self.lower - x, x - self.upper]
        if self.linear is not None:
            A, lb, ub = self.linear
            parts += [lb - A @ x, A @ x - ub]
        parts += [[c(x)[0] for c in self.ineq], [abs(h(x)[0]) for h in self.eq]]
        return float(np.concatenate(parts).max())

    def feasible_set(self):
        """The keywords `bounds` and `constraints`, in SciPy's forms."""

        def nonlinear(function, low):
            return NonlinearConstraint(
                lambda x: function(x)[0], low, 0, jac=lambda x: function(x)[1]
            )

        constraints = [] if self.linear is None else [LinearConstraint(*self.linear)]
        constraints += [nonlinear(c, -INF) for c in self.ineq] + [nonlinear(h, 0) for h in self.eq]
        return {"bounds": Bounds(self.lower, self.upper), "constraints": constraints}

    def is_solved(self, x, tol=1e-4, feasibility=1e-6):
        close = abs(self.fg(x)[0] - self.fstar) <= tol * (1 + abs(self.fstar))
        return bool(close and self.violation(x) <= feasibility)


PROBLEMS: dict[str, Problem] = {}


def _add(
    name, x0, fstar, fg, *, convex, source, lower=-INF, upper=INF, linear=None, ineq=(), eq=()
):
    def vector(value, size):
        return np.broadcast_to(np.asarray(value, float), size).copy()

    x0 = np.array(x0, float)
    if linear is not None:
        A = np.atleast_2d(np.array(linear[0], float))
        linear = A, vector(linear[1], len(A)), vector(linear[2], len(A))
    family = "equality" if eq else "inequality" if ineq else "linear" if linear else "bounds"
    box = vector(lower, x0.size), vector(upper, x0.size)
    PROBLEMS[name] = Problem(
        name, x0, fstar, fg, *box, linear, list(ineq), list(eq), convex, family, source
    )


# Building blocks


@dataclass(frozen=True)
class Piecewise:
    """smooth(x) plus the sum over i of the maximum over j of piece (i, j).

    `pieces(x)` returns the values, of shape (m, k), and their gradients, of shape (m, k, n).
    """

    pieces: Callable
    smooth: Function | None = None

    def __call__(self, x):
        x = np.asarray(x, float)
        with np.errstate(all="ignore"):
            values, gradients = self.pieces(x)
            active = np.arange(len(values)), values.argmax(axis=1)
            value, gradient = values[active].sum(), gradients[active].sum(axis=0)
            if self.smooth is not None:
                extra, slope = self.smooth(x)
                value, gradient = value + extra, gradient + slope
        return float(value), np.full(x.size, np.nan) if np.isnan(value) else gradient


def _derive(formula, x):
    """The values and gradients of an analytic formula that treats each column as a point."""
    x = np.asarray(x, float)[:, None]
    with np.errstate(all="ignore"):
        values = np.asarray(formula(x))[..., 0]
        return values, np.asarray(formula(x + STEP * 1j * np.eye(len(x)))).imag / STEP


def _smooth(formula):
    def fg(x):
        value, gradient = _derive(formula, x)
        return float(value), gradient

    return fg


def _maximum(formula):
    return Piecewise(lambda x: tuple(part[None] for part in _derive(formula, x)))


def _max_abs(formula):
    def both_signs(x):
        values = np.asarray(formula(x))
        return np.concatenate([values, -values])

    return _maximum(both_signs)


def _sum_abs(residual, smooth=None):
    """The 1-norm of a residual that returns its values and its Jacobian."""

    def pieces(x):
        r, J = residual(x)
        return np.stack([r, -r], axis=1), np.stack([J, -J], axis=1)

    return Piecewise(pieces, smooth)


def _l1(A, b=0.0, smooth=None):
    return _sum_abs(lambda x: (A @ x - b, A), smooth)


def _chained(formula):
    """The sum over i of the maximum of formula(x[i], x[i + 1])."""

    def pieces(x):
        a, b, i = x[:-1], x[1:], np.arange(x.size - 1)
        values = np.transpose(formula(a, b))
        gradients = np.zeros(values.shape + x.shape)
        gradients[i, :, i] = np.transpose(formula(a + STEP * 1j, b)).imag / STEP
        gradients[i, :, i + 1] = np.transpose(formula(a, b + STEP * 1j)).imag / STEP
        return values, gradients

    return Piecewise(pieces)


def _largest_eigenvalue(base, directions):
    """Of the symmetric matrix base + sum of x[i] directions[i]."""

    def fg(x):
        if not np.isfinite(x).all():
            return np.nan, np.full(len(x), np.nan)
        values, vectors = np.linalg.eigh(base + np.tensordot(x, directions, 1))
        return float(values[-1]), directions @ vectors[:, -1] @ vectors[:, -1]

    return fg


def _unit_length(x):
    return float(x @ x - 1), 2 * x


def _orthonormal(rows, columns):
    """The upper triangle of X'X - I, where X is x in row-major order."""

    def entry(i, j):
        def fg(x):
            X, G = x.reshape(rows, columns), np.zeros((rows, columns))
            G[:, i] += X[:, j]
            G[:, j] += X[:, i]
            return float(X[:, i] @ X[:, j] - (i == j)), G.ravel()

        return fg

    return [entry(i, j) for i in range(columns) for j in range(i, columns)]


def _differences(n):
    return np.diff(np.eye(n), axis=0)


# Formulas that several problems share


def _rosenbrock(x):
    return [(1 - x[0]) ** 2 + side * (x[0] ** 2 - x[1]) for side in (8, -8)]


def _lq(a, b):
    return [-a - b, -a - b + a**2 + b**2 - 1]


def _cb3(a, b):
    return [a**4 + b**2, (2 - a) ** 2 + (2 - b) ** 2, 2 * np.exp(b - a)]


def _mad1(x):
    return [x[0] ** 2 + x[1] ** 2 + x[0] * x[1] - 1, np.sin(x[0]), -np.cos(x[1])]


def _mad4(x):
    return [-np.exp(x[0] - x[1]), np.sinh(x[0] - 1) - 1, -np.log(x[1]) - 1]


WONG_START = [2, 3, 5, 5, 1, 2, 7, 3, 6, 10, 2, 2, 6, 15, 1, 2, 1, 2, 1, 3]
WONG_LIMITS = np.array([105.0, 0, 12, 0])
WONG_ROWS = np.zeros((4, 20))
WONG_ROWS[0, [0, 1, 6, 7]] = 4, 5, -3, 9
WONG_ROWS[1, [0, 1, 6, 7]] = 10, -8, -17, 2
WONG_ROWS[2, [0, 1, 8, 9]] = -8, 2, 5, -2
WONG_ROWS[3, [0, 1, 10, 11]] = 1, 1, 4, -21


def _wong_cost(x):
    """For 10 or 20 variables."""
    weights = np.array([1, 4, 1, 2, 5, 7, 2, 1, 1, 10, 5, 4, 27, 0, 1, 13, 1, 1])
    centres = np.array([10, 5, 3, 1, 0, 11, 10, 7, 9, 1, 7, 14, 1, 0, 2, 2, 3, 0])
    k = len(x) - 2
    head = x[0] ** 2 + x[1] ** 2 + x[0] * x[1] - 14 * x[0] - 16 * x[1]
    tail = 45 if len(x) == 10 else 95 + x[15] ** 4
    return head + weights[:k] @ (x[2:] - centres[:k, None]) ** 2 + tail


def _wong_excess(x):
    a, b = x[:2]
    excess = [
        3 * (a - 2) ** 2 + 4 * (b - 3) ** 2 + 2 * x[2] ** 2 - 7 * x[3] - 120,
        5 * a**2 + 8 * b + (x[2] - 6) ** 2 - 2 * x[3] - 40,
        (a - 8) ** 2 / 2 + 2 * (b - 4) ** 2 + 3 * x[4] ** 2 - x[5] - 30,
        a**2 + 2 * (b - 2) ** 2 - 2 * a * b + 14 * x[4] - 6 * x[5],
        6 * b - 3 * a + 12 * (x[8] - 8) ** 2 - 7 * x[9],
    ]
    if len(x) == 20:
        excess += [
            a**2 + 15 * x[10] - 8 * x[11] - 28,
            4 * a + 9 * b + 5 * x[12] ** 2 - 9 * x[13] - 87,
            3 * a + 4 * b + 3 * (x[12] - 6) ** 2 - 14 * x[13] - 10,
            14 * a**2 + 35 * x[14] - 79 * x[15] - 92,
            15 * b**2 + 11 * x[14] - 61 * x[15] - 54,
            5 * a**2 + 2 * b + 9 * x[16] ** 4 - x[17] - 68,
            a**2 - b + 19 * x[18] - 20 * x[19] + 19,
            7 * a**2 + 5 * b**2 + x[18] ** 2 - 30 * x[19],
        ]
    return excess


def _wong(x):
    cost = _wong_cost(x)
    return [cost] + [cost + 10 * excess for excess in _wong_excess(x)]


# Bounds only


def _classical_in_boxes():
    _add(
        "Rosenbrock_box",
        [-1.2, 1],
        0.25,
        _maximum(_rosenbrock),
        lower=[-2, -1],
        upper=[0.5, 2],
        convex=False,
        source="Nonsmooth Rosenbrock, weight 8, in our own box. Exact, at (1/2, 1/4).",
    )

    i = np.arange(1, 11)
    k = np.arange(1, 6)[:, None]
    Q = np.triu(np.exp(i[:, None] / i) * np.cos(i[:, None] * i), 1) * np.sin(k)[:, None]
    Q += Q.transpose(0, 2, 1)
    Q[:, i - 1, i - 1] = i / 10 * abs(np.sin(k)) + abs(Q).sum(axis=2)
    b = np.exp(i / k) * np.sin(i * k)
    _add(
        "Maxquad_box",
        np.ones(10),
        -0.183396755326,
        _maximum(lambda x: (x * (Q @ x)).sum(axis=1) - b @ x),
        lower=0,
        upper=1,
        convex=True,
        source="Maxquad in the unit cube, from a corner. From the epigraph form.",
    )

    def beside(minimiser, n):
        """Keep every other variable between 0.1 and 1.1 above its free minimiser."""
        bounded = np.arange(n) % 2 == 0
        return np.where(bounded, minimiser + 0.1, -INF), np.where(bounded, minimiser + 1.1, INF)

    lower, upper = beside(np.sqrt(0.5), 200)
    _add(
        "ChainedLQ_box_200",
        np.clip(-0.5, lower, upper),
        -278.104942156,
        _chained(_lq),
        lower=lower,
        upper=upper,
        convex=True,
        source="Chained LQ with bounds in the manner of K. From cvxpy.",
    )

    def crescent(a, b):
        ring = a**2 + (b - 1) ** 2 - 1
        return [b + ring, b - ring]

    lower, upper = beside(0, 50)
    _add(
        "Crescent_box_50",
        np.clip(np.tile([-1.5, 2], 25), lower, upper),
        7.08471105345,
        _chained(crescent),
        lower=lower,
        upper=upper,
        convex=False,
        source="Chained crescent II with bounds in the manner of K. Best known.",
    )

    def mad8(x):
        shared = x.sum(axis=0) - 1 - x
        return np.concatenate([(shared + 2 * x**2)[:-1], (shared + x**2)[1:]])

    _add(
        "MAD8",
        np.full(20, 100),
        0.50694799572,
        _max_abs(mad8),
        lower=[0.5] * 10 + [-INF] * 10,
        convex=False,
        source="LV. Published as 0.50694799; more digits from the epigraph form.",
    )


def _restricted_domains():
    rng = np.random.RandomState(1)
    A = rng.randn(40, 30) / 4
    b = A @ rng.randn(30)
    _add(
        "Power_l1_30",
        np.ones(30),
        24.7330044527,
        _l1(A, b, lambda x: (np.sum(x * np.sqrt(x)), 1.5 * np.sqrt(x))),
        lower=0,
        convex=True,
        source="|Ax - b|_1 + sum x^1.5: NaN just beyond the active bounds. From cvxpy.",
    )

    V = np.vander(np.cos(np.pi * np.arange(61) / 60), 7, increasing=True)
    _add(
        "Chebyshev_fixed",
        [0] * 6 + [32],
        1.0,
        _max_abs(lambda x: V @ x),
        lower=[-INF] * 6 + [32],
        upper=[INF] * 6 + [32],
        convex=True,
        source="The smallest sextic whose leading coefficient is fixed at 32. Exact: T_6.",
    )


# Linear constraints


def _luksan_vlcek():
    def published(value):
        return f"LV. Published as {value}; more digits from the epigraph form."

    _add(
        "MAD1",
        [1, 2],
        -0.389659516097,
        _maximum(_mad1),
        linear=([1, 1], 0.5, INF),
        convex=False,
        source=published("-0.38965952"),
    )
    _add(
        "MAD4",
        [-1, 0.01],
        -0.448910786107,
        _maximum(_mad4),
        lower=[-INF, 0.01],
        linear=([0.05, -1], -0.5, INF),
        convex=False,
        source=published("-0.44891079"),
    )

    def closeness(x):
        points = x.reshape(3, 2, -1)
        return -np.sqrt(((points - np.roll(points, 1, axis=0)) ** 2).sum(axis=1))

    angles = 2 * np.pi * np.arange(5) / 5
    sides = np.kron(np.eye(3), np.column_stack([np.sin(angles), np.cos(angles)]))
    _add(
        "Pentagon",
        [-1, 0, 0, -1, 1, 1],
        -1.85961869594,
        _maximum(closeness),
        linear=(sides, -INF, 1),
        convex=False,
        source=published("-1.8596187"),
    )

    waves = 2 * np.pi * np.sin(np.radians(8.5 + np.arange(1, 164) / 2))[:, None, None]
    spacing = np.vstack([_differences(7), [0, 0, 0, -1, 0, 1, 0]])
    _add(
        "MAD6",
        np.arange(1, 8) / 2,
        0.101830888759,
        _max_abs(lambda x: (1 + 2 * np.cos(waves * x).sum(axis=1)) / 15),
        lower=[0.4] + [-INF] * 5 + [3.5],
        upper=[INF] * 6 + [3.5],
        linear=(spacing, [0.4] * 6 + [1], [INF] * 6 + [1]),
        convex=False,
        source=published("0.10183089"),
    )

    tastes = np.array(
        [
            [1, 1, 1, 1, 1, 1, 1, 1],
            [2, 0.8, 1, 0.5, 1, 1, 1, 1],
            [1, 1.2, 0.8, 1.2, 1.6, 2, 0.6, 0.1],
            [2, 0.1, 0.6, 2, 1, 1, 1, 2],
            [1.2, 1.2, 0.8, 1, 1.2, 0.1, 3, 4],
        ]
    )
    holdings = np.array(
        [
            [3, 1, 0.1, 0.1, 5, 0.1, 0.1, 6],
            [0.1, 10, 0.1, 0.1, 5, 0.1, 0.1, 0.1],
            [0.1, 9, 10, 0.1, 4, 0.1, 7, 0.1],
            [0.1, 0.1, 0.1, 10, 0.1, 3, 0.1, 0.1],
            [0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 11],
        ]
    )
    elasticities = np.array([0.5, 1.2, 0.8, 2, 1.5])[:, None, None]

    def excess_demand(prices):
        shares = tastes[:, :, None] * prices**-elasticities
        scale = holdings @ prices / (shares * prices).sum(axis=1)
        return (shares * scale[:, None] - holdings[:, :, None]).sum(axis=0)

    _add(
        "Equil",
        np.full(8, 0.125),
        0.0,
        _maximum(excess_demand),
        lower=1e-8,
        linear=(np.ones(8), 1, 1),
        convex=False,
        source="LV. Published and exact, by Walras's law. NaN at negative prices.",
    )
    _add(
        "Wong2",
        WONG_START[:10],
        24.3062090682,
        _maximum(_wong),
        linear=(WONG_ROWS[:3, :10], -INF, WONG_LIMITS[:3]),
        convex=True,
        source=published("24.306209"),
    )


# Nonlinear inequalities


def _maxima_of_constraints():
    _add(
        "Rosenbrock_max",
        [-1.2, 1],
        (1 - np.sqrt(0.5)) ** 2,
        _maximum(_rosenbrock),
        ineq=[_maximum(lambda x: [np.sqrt(2) * x[0] - 1, 2 * x[1] - 1])],
        convex=False,
        source="Curtis and Overton, 2012, from our own start. Exact, at (1/sqrt 2, 1/2).",
    )

    def hs43_cost(x):
        return [1, 1, 2, 1] @ x**2 + [-5, -5, -21, 7] @ x

    def hs43_excess(x):
        return [
            [1, 1, 1, 1] @ x**2 + [1, -1, 1, -1] @ x - 8,
            [1, 2, 1, 2] @ x**2 + [-1, 0, 0, -1] @ x - 10,
            [2, 1, 1, 0] @ x**2 + [2, -1, 0, -1] @ x - 5,
        ]

    def hs113_excess(x):
        return [*_wong_excess(x), *(WONG_ROWS[:3, :10] @ x - WONG_LIMITS[:3, None])]

    merged = "HS, with the constraints merged into their maximum. "
    _add(
        "HS43_max",
        np.zeros(4),
        -44.0,
        _smooth(hs43_cost),
        ineq=[_maximum(hs43_excess)],
        convex=True,
        source=merged + "Published and exact.",
    )
    _add(
        "HS113_max",
        WONG_START[:10],
        24.3062090682,
        _smooth(_wong_cost),
        ineq=[_maximum(hs113_excess)],
        convex=True,
        source=merged + "Published as 24.3062091; more digits from the smooth form.",
    )


def _chained_with_constraints():
    def broyden(i):
        def fg(x):
            gradient = np.zeros(x.size)
            gradient[i - 1 : i + 2] = -1, 3 - 4 * x[i], -2
            return float((3 - 2 * x[i]) * x[i] - x[i - 1] - 2 * x[i + 1] + 2.5), gradient

        return fg

    def ellipses(x):
        return x[:-1] ** 2 + x[1:] ** 2 + x[:-1] * x[1:] - 1

    _add(
        "ChainedLQ_broyden_20",
        np.full(20, 2),
        -14.3542747573,
        _chained(_lq),
        ineq=[broyden(i) for i in range(1, 19)],
        convex=False,
        source="K: chained LQ, 18 Broyden tridiagonal constraints; our own start. Best known.",
    )
    _add(
        "ChainedCB3_ellipses_50",
        np.full(50, 2),
        198.345361144,
        _chained(_cb3),
        ineq=[_maximum(ellipses)],
        convex=True,
        source="K: chained CB3 I, 49 simplified MAD1 constraints merged into their maximum; "
        "our own start. From the epigraph form.",
    )


def _eigenvalue_constraints():
    rng = np.random.RandomState(4)
    directions = rng.randn(10, 8, 8)
    directions = (directions + directions.transpose(0, 2, 1)) / 2
    cost = rng.randn(10)
    _add(
        "Lmi_10",
        np.zeros(10),
        -1.23643488495,
        lambda x: (float(cost @ x), cost.copy()),
        ineq=[_largest_eigenvalue(-np.eye(8), directions)],
        convex=True,
        source="A linear cost under a random matrix inequality of order 8. From cvxpy.",
    )

    rng = np.random.RandomState(6)
    A, B, C = rng.randn(8, 8) / 2.5, rng.randn(8, 3), rng.randn(3, 8)

    def excess_radius(x):
        if not np.isfinite(x).all():
            return np.nan, np.full(9, np.nan)
        poles, right = np.linalg.eig(A + B @ x.reshape(3, 3) @ C)
        k = abs(poles).argmax()
        slope = np.outer(np.linalg.inv(right)[k] @ B, C @ right[:, k])
        return float(abs(poles[k]) - 0.9), (slope * abs(poles[k]) / poles[k]).real.ravel()

    _add(
        "Feedback_radius_9",
        np.zeros(9),
        0.0513525277663,
        lambda x: (100 * float(x @ x), 200 * x),
        ineq=[excess_radius],
        convex=False,
        source="The smallest output feedback that brings the spectral radius to 0.9. Best known.",
    )


# Nonlinear equalities


def _on_spheres():
    def unit(v):
        return v / np.linalg.norm(v, axis=-1, keepdims=True)

    rng = np.random.RandomState(9)
    rotation = np.linalg.qr(rng.randn(20, 20))[0]
    _add(
        "L1_sphere_20",
        unit(rng.randn(20)),
        1.0,
        _l1(rotation),
        eq=[_unit_length],
        convex=False,
        source="A rotated 1-norm on the unit sphere. Exact; every local minimum is global.",
    )

    rng = np.random.RandomState(10)
    codes = rng.randn(100, 10) * (rng.rand(100, 10) < 0.3)
    samples = np.vstack([np.roll(codes, shift, axis=1) for shift in range(10)])
    _add(
        "Dictionary_10",
        unit(rng.randn(10)),
        abs(codes).mean(),
        _l1(samples / 1000),
        eq=[_unit_length],
        convex=False,
        source="Dictionary learning after Bai, Jiang and Sun, with the data shifted cyclically "
        "so that all atoms have one value. Best known, and exact at the atoms.",
    )

    first, second = np.triu_indices(6, 1)

    def cosines(x):
        points = x.reshape(6, 3, -1)
        return (points[first] * points[second]).sum(axis=1)

    def on_sphere(k):
        mask = np.arange(18) // 3 == k
        return lambda x: _unit_length(x * mask)

    _add(
        "Tammes_6",
        unit(np.random.RandomState(11).randn(6, 3)).ravel(),
        0.0,
        _maximum(cosines),
        eq=[on_sphere(k) for k in range(6)],
        convex=False,
        source="Six points on a sphere, as far apart as possible. Exact: the octahedron.",
    )

    rng = np.random.RandomState(12)
    A = rng.randn(25, 30) / 5
    b = A @ np.repeat([1, -1, 2], 10) + 0.1 * rng.randn(25)

    def noise_level(x):
        r = A @ x - b
        return float(r @ r - 0.25), 2 * r @ A

    _add(
        "Lasso_residual_30",
        np.zeros(30),
        4.75221891136,
        _l1(_differences(30)),
        eq=[noise_level],
        convex=False,
        source="Generalised lasso: least total variation at a given residual. From cvxpy, on "
        "the convex relaxation, which is tight.",
    )


def _orthogonal_matrices():
    rng = np.random.RandomState(13)
    S = rng.randn(8, 8)
    S = (S + S.T) / 2

    def trace(x):
        product = (S @ x.reshape(8, 3)).ravel()
        return float(-x @ product), -2 * product

    _add(
        "Stiefel_trace_24",
        np.eye(8, 3).ravel(),
        -np.linalg.eigvalsh(S)[-3:].sum(),
        trace,
        eq=_orthonormal(8, 3),
        convex=False,
        source="The largest trace of X'SX with X'X = I; smooth. Exact, by Ky Fan's theorem.",
    )


def _smooth_equalities():
    _add(
        "HS71",
        [1, 5, 5, 1],
        17.014017289,
        _smooth(lambda x: x[0] * x[3] * x[:3].sum(axis=0) + x[2]),
        lower=1,
        upper=5,
        ineq=[_smooth(lambda x: 25 - x.prod(axis=0))],
        eq=[_smooth(lambda x: (x**2).sum(axis=0) - 40)],
        convex=False,
        source="HS; smooth. Published as 17.0140173; more digits from SLSQP.",
    )


_classical_in_boxes()
_restricted_domains()
_luksan_vlcek()
_maxima_of_constraints()
_chained_with_constraints()
_eigenvalue_constraints()
_on_spheres()
_orthogonal_matrices()
_smooth_equalities()
