"""Families of problems that invite a false success, with least values from LPs and formulas.

Each family makes a case from a generator. The soak runs them all, and the tests a few of each.
"""

import zlib
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize
from scipy.linalg import null_space

import goldstein
from benchmarks.problems.parts import Array

BUDGET = 20_000
# A noisy answer is right within this many standard deviations of the noise.
DEVIATIONS = 100
CLAIMS = goldstein.Status.CERTIFIED, goldstein.Status.CONVERGED, goldstein.Status.PRECISION_LIMIT
LOSSES: dict[str, Callable[[Array], float]] = {
    "largest": lambda r: np.abs(r).max(),
    "absolute": lambda r: np.abs(r).sum(),
    "squared": lambda r: r @ r / 2,
}


class Case(NamedTuple):
    solve: Callable[..., Any]  # takes max_evals and rng
    true_value: Callable[[Array], float]
    acceptable: float  # the largest value that counts as solved
    violation: float = 1e-6  # and the largest `maxcv`

    def run(self, seed: int) -> tuple[Any, bool]:
        """The result, and whether it has solved the problem. It must not claim so otherwise."""
        result = self.solve(max_evals=BUDGET, rng=seed)
        value = self.true_value(result.x)
        is_solved = value <= self.acceptable and result.maxcv <= self.violation
        is_excused = result.status not in CLAIMS
        assert is_solved or is_excused, (
            f"{result.status.name} at {value:.6g} > {self.acceptable:.6g}"
        )
        return result, bool(is_solved)


def best_fit(A: Array, y: Array, loss: str) -> Array:
    """The x with the least loss of y - A x, by HiGHS on orthonormal columns."""
    lengths = np.linalg.norm(A, axis=0)
    columns, values, axes = np.linalg.svd(A / lengths, full_matrices=False)
    (rows, dim), weights = columns.shape, columns.T @ y
    if loss != "squared":
        rest = y - columns @ weights
        slacks = np.ones((rows, 1)) if loss == "largest" else np.eye(rows)
        cost, size = np.r_[np.zeros(dim), np.ones(slacks.shape[1])], np.abs(rest).max()
        matrix = np.block([[columns, -slacks], [-columns, -slacks]])
        found = optimize.linprog(cost, matrix, np.r_[rest, -rest] / size, bounds=(None, None))
        weights = weights + size * found.x[:dim]
    return axes.T @ (weights / values) / lengths


def as_a_fit(residuals: Callable[..., Any], x0: Array, loss: str, **options: Any) -> Any:
    if loss == "largest":
        return partial(goldstein.minimax, residuals, x0, absolute=True, **options)
    return partial(goldstein.fit, residuals, x0, loss=loss, **options)


def _loss_and_gradient(A: Array, y: Array, loss: str, x: Array) -> tuple[float, Array]:
    r = y - A @ x
    slopes = r if loss == "squared" else np.sign(r)
    if loss == "largest":
        slopes = slopes * (np.arange(len(r)) == np.abs(r).argmax())
    return LOSSES[loss](r), -slopes @ A


def _polynomial(rng: np.random.Generator, worst: float) -> tuple[Array, Array]:
    """Raw powers, such as those of calendar years, whose columns' condition is up to `worst`."""
    low, high = [(1990, 2020), (1, 2), (0, 1), (100, 110), (273, 373), (5, 50)][rng.integers(6)]
    t = np.sort(rng.uniform(low, high, rng.integers(25, 80)))
    u, A = (t - low) / (high - low), np.vander(t, rng.integers(4, 10), increasing=True)
    while np.linalg.cond(A / np.linalg.norm(A, axis=0)) > worst:
        A = A[:, :-1]
    shapes = abs(u - 0.4), np.sin(6 * u), np.sqrt(u), u + 0.1 * rng.standard_t(3, len(u))
    return A, 10 ** rng.uniform(-3, 3) * shapes[rng.integers(4)]


def collinear(rng: np.random.Generator) -> Case:
    """By `minimize` with exact gradients, sometimes within wide bounds."""
    (A, y), loss = _polynomial(rng, 1e11), rng.choice(list(LOSSES))
    best, fun = best_fit(A, y, loss), partial(_loss_and_gradient, A, y, loss)
    bounds = np.outer(np.abs(best), [-3, 3]) if rng.random() < 0.2 else None
    solve = partial(goldstein.minimize, fun, np.zeros(len(best)), jac=True, bounds=bounds)
    return Case(solve, lambda x: fun(x)[0], 1.01 * fun(best)[0])


def collinear_fit(rng: np.random.Generator) -> Case:
    """By `fit` or `minimax`, with or without the Jacobian."""
    (A, y), loss = _polynomial(rng, 1e11), rng.choice(list(LOSSES))
    jac = (lambda x: -A) if rng.random() < 0.5 else None
    solve = as_a_fit(lambda x: y - A @ x, np.zeros(A.shape[1]), loss, jac=jac)
    return Case(
        solve, lambda x: LOSSES[loss](y - A @ x), 1.01 * LOSSES[loss](y - A @ best_fit(A, y, loss))
    )


def collinear_values(rng: np.random.Generator) -> Case:
    """By `minimize` with no gradient."""
    (A, y), loss = _polynomial(rng, 1e8), rng.choice(list(LOSSES))

    def fun(x: Array) -> float:
        return LOSSES[loss](y - A @ x)

    solve = partial(goldstein.minimize, fun, np.zeros(A.shape[1]))
    return Case(solve, fun, 1.01 * fun(best_fit(A, y, loss)))


def chance(x: Array) -> float:
    """A number in [0, 1) that depends only on the point."""
    return zlib.crc32(x.tobytes()) / 2**32


def _noisy_case(
    fun: Callable[[Array], float], x0: Array, least: float, rng: np.random.Generator, **limits: Any
) -> Case:
    """The noise is random, fixed for each point, or that of rounded output."""
    noise, kind = 10 ** rng.uniform(-7, -3) * least, rng.integers(3)
    grid = noise * 12**0.5

    def noisy(x: Array) -> float:
        if kind == 0:
            return fun(x) + noise * rng.normal()
        return fun(x) + grid * (chance(x) - 0.5) if kind == 1 else np.round(fun(x) / grid) * grid

    # However small the noise, a search by values looks only for gains above 1e-5 of f.
    acceptable = least + max(DEVIATIONS * noise, 1e-4 * least)
    return Case(partial(goldstein.minimize, noisy, x0, **limits), fun, acceptable)


def noisy_valley(rng: np.random.Generator) -> Case:
    """A V-shaped valley that is oblique, and up to 10,000 times as long as it is wide."""
    dim = int(rng.integers(2, 7))
    axes = np.linalg.qr(rng.normal(size=(dim, dim)))[0]
    steepness = np.r_[1, np.full(dim - 1, 10 ** rng.uniform(1, 4))]
    x0 = rng.normal(size=dim) * rng.integers(2)
    centre = x0 + 3 * axes[0] + rng.normal(size=dim) * rng.integers(2)
    return _noisy_case(lambda x: 1 + steepness @ np.abs(axes @ (x - centre)), x0, 1.0, rng)


def noisy_ridge(rng: np.random.Generator) -> Case:
    """A minimax or absolute fit as one function, where several kinks meet."""
    dim, loss = int(rng.integers(2, 7)), rng.choice(["largest", "absolute"])
    A = rng.normal(size=(3 * dim, dim)) * 10 ** rng.uniform(-1, 1, dim)
    y = rng.normal(size=3 * dim) + A @ rng.normal(size=dim)
    least = LOSSES[loss](y - A @ best_fit(A, y, loss))
    return _noisy_case(lambda x: LOSSES[loss](y - A @ x), np.zeros(dim), least, rng)


def noisy_units(rng: np.random.Generator) -> Case:
    """From 0, with a unit from 1e-8 to 1e8 for each variable; half of them under an equality."""
    dim, loss = int(rng.integers(2, 6)), rng.choice(["squared", "absolute"])
    A, y, row = rng.normal(size=(12, dim)), rng.normal(size=12), rng.normal(size=(1, dim))
    units, limits, best = 10.0 ** rng.integers(-8, 9, dim), {}, best_fit(A, y, loss)
    if rng.random() < 0.5:
        steps, inside = null_space(row), np.linalg.pinv(row)[:, 0]
        best = inside + steps @ best_fit(A @ steps, y - A @ inside, loss)
        limits["constraints"] = optimize.LinearConstraint(row / units, 1, 1)
    least = LOSSES[loss](y - A @ best)
    return _noisy_case(
        lambda x: LOSSES[loss](y - A @ (x / units)), np.zeros(dim), least, rng, **limits
    )


def tiny_starts(rng: np.random.Generator) -> Case:
    """Some variables start at 1e-3 to 1e-25 of their size, often just off a bound at 0."""
    dim, loss = int(rng.integers(1, 7)), rng.choice(list(LOSSES))
    units = 10.0 ** (rng.integers(-6, 7, dim) * rng.integers(2))
    A = rng.normal(size=(4 * dim + 4, dim)) / units
    y = A @ (units * rng.normal(size=dim)) + 0.1 * rng.normal(size=len(A))
    best = best_fit(A, y, loss)
    is_tiny = rng.random(dim) < rng.choice([0.3, 0.7, 1.0])
    x0 = best * np.where(is_tiny, 10 ** rng.uniform(-25, -3, dim), rng.uniform(0.3, 3, dim))
    limits = {}
    if rng.random() < 0.4:
        limits["bounds"] = np.where(best[:, None] > 0, [0, np.inf], [-np.inf, 0])
    else:
        x0 *= rng.choice([-1, 1], dim)
    with_gradient = partial(_loss_and_gradient, A, y, loss)

    def fun(x: Array) -> float:
        return LOSSES[loss](y - A @ x)

    if rng.random() < 0.2:
        return _noisy_case(fun, x0, fun(best), rng, **limits)
    solvers = (
        partial(goldstein.minimize, fun, x0, **limits),
        partial(goldstein.minimize, with_gradient, x0, jac=True, **limits),
        as_a_fit(lambda x: y - A @ x, x0, loss, **limits),
        as_a_fit(lambda x: y - A @ x, x0, loss, jac=lambda x: -A, **limits),
    )
    return Case(solvers[rng.integers(4)], fun, 1.01 * fun(best))


def _failing(fun: Callable[[Array], Any], x0: Array, rng: np.random.Generator) -> Any:
    """It fails as NaN, as a huge value or as a spike: at random, or at fixed points."""
    share, kind = rng.choice([0.003, 0.03, 0.1, 0.3]), rng.choice(["nan", "huge", "spike"])
    share, is_fixed = share * (1 + 0.6 * (kind == "spike")), rng.random() < 0.5

    def failing(x: Array) -> Any:
        value, luck = fun(x), chance(x) if is_fixed else rng.random()
        if luck >= share or (kind != "spike" and np.array_equal(x, x0)):
            return value
        if kind == "spike":
            return value * (1 + 100 * luck / share)
        return 0 * value + (np.nan if kind == "nan" else 1e6)

    return failing


def crashes(rng: np.random.Generator) -> Case:
    """A simulator with isolated failures: a bowl, a pyramid or Rosenbrock's valley."""
    dim, shape = int(rng.integers(2, 6)), rng.integers(3)
    A, centre = rng.normal(size=(2 * dim, dim)), 2 * rng.normal(size=dim)

    def fun(x: Array) -> float:
        if shape == 2:
            return 1 + optimize.rosen(x[:3]) + x[3:] @ x[3:]
        return 1 + (np.abs(A @ (x - centre)) ** (1 + shape)).sum()

    x0 = 0.5 * rng.normal(size=dim) * rng.integers(2)
    return Case(partial(goldstein.minimize, _failing(fun, x0, rng), x0), fun, 1.01)


def dips(rng: np.random.Generator) -> Case:
    """Failures that look good: a code of 0 or -1, or a low value. Some also fail the other way."""
    dim, share = int(rng.integers(2, 6)), rng.choice([0.003, 0.03, 0.1, 0.2])
    A, centre = rng.normal(size=(2 * dim, dim)), 2 * rng.normal(size=dim)
    kind, is_fixed = rng.choice(["code", "low", "gradient", "fit"]), rng.random() < 0.5
    code, power = rng.choice([0.0, -1.0]), rng.integers(1, 3)

    def residuals(x: Array) -> Array:
        return np.r_[1.0, A @ (x - centre)]

    def fun(x: Array) -> float:
        return (np.abs(residuals(x)) ** power).sum()

    def failing(x: Array) -> Any:
        luck = (chance(x) if is_fixed else rng.random()) / share
        if kind == "fit":
            return residuals(x) * (luck >= 1)
        if kind == "gradient":
            errors = A @ (x - centre)
            slopes = np.sign(errors) if power == 1 else 2 * errors
            return (code or fun(x), 0 * x) if luck < 1 else (fun(x), slopes @ A)
        return fun(x) if luck >= 1 else code if kind == "code" else luck * fun(x)

    x0 = 0.5 * rng.normal(size=dim) * (is_fixed or rng.integers(2))
    if kind == "gradient":
        return Case(partial(goldstein.minimize, failing, x0, jac=True), fun, 1.01)
    simulator = _failing(failing, x0, rng) if share < 0.1 and rng.random() < 0.5 else failing
    if kind == "fit":
        return Case(as_a_fit(simulator, x0, "absolute" if power == 1 else "squared"), fun, 1.01)
    return Case(partial(goldstein.minimize, simulator, x0), fun, 1.01)


def walls(rng: np.random.Generator) -> Case:
    """A simulator that returns a code beyond a plane. The minimum may be on it, or clear of it."""
    dim, power, code = (
        int(rng.integers(2, 5)),
        rng.integers(1, 3),
        rng.choice([100, 1e6, 1e20, np.nan]),
    )
    centre, x0 = 2 * rng.normal(size=dim), 0.2 * rng.normal(size=dim)
    distance = np.linalg.norm(centre - x0)
    normal = (centre - x0) / distance + 0.3 * rng.normal(size=dim) / np.sqrt(dim)
    normal /= np.linalg.norm(normal)
    end = normal @ x0 + rng.uniform(0.3, 2.5) * distance
    has_gradient = rng.random() < 0.5

    def fun(x: Array) -> float:
        return 1 + np.linalg.norm(x - centre) ** power

    def walled(x: Array) -> Any:
        value, gradient = code, 0 * x
        if normal @ x <= end:
            length = np.linalg.norm(x - centre) or 1.0
            value, gradient = fun(x), power * length ** (power - 2.0) * (x - centre)
        return (value, gradient) if has_gradient else value

    least = 1 + max(normal @ centre - end, 0.0) ** power
    solve = partial(goldstein.minimize, walled, x0, jac=has_gradient or None)
    return Case(solve, fun, 1.001 * least)


def _decay(
    rng: np.random.Generator,
) -> tuple[Callable[..., Array], Callable[..., Array], Array, Array]:
    """A model and its Jacobian, data with errors, and the true parameters."""
    t, truth = np.linspace(0, 10, rng.integers(30, 90)), rng.uniform([3, 0.4, 0.5], [8, 1.2, 2])

    def model(p: Array) -> Array:
        return p[0] * np.exp(-np.maximum(p[1], -5) * t) + p[2]

    def jacobian(p: Array) -> Array:
        shape = np.exp(-np.maximum(p[1], -5) * t)
        return np.c_[shape, -p[0] * t * shape * (p[1] > -5), np.ones(len(t))]

    return model, jacobian, model(truth) + rng.normal(0, 0.05, len(t)), truth


def _least_loss(
    residuals: Callable[..., Array], jacobian: Callable[..., Array], p: Array, loss: str
) -> float:
    """Near the true parameters, by solving the linearised fit a few times."""
    values = []
    for _ in range(6):
        p = p + best_fit(jacobian(p), residuals(p), loss)
        values.append(LOSSES[loss](residuals(p)))
    return min(values)


def crashes_in_a_fit(rng: np.random.Generator) -> Case:
    (model, jacobian, y, truth), loss = _decay(rng), rng.choice(list(LOSSES))
    x0, jac = np.array([1, 0.2, 0]), (lambda p: -jacobian(p)) if rng.random() < 0.3 else None
    solve = as_a_fit(_failing(lambda p: y - model(p), x0, rng), x0, loss, jac=jac)
    least = _least_loss(lambda p: y - model(p), jacobian, truth, loss)
    return Case(solve, lambda p: LOSSES[loss](y - model(p)), 1.01 * least)


def huge_terms(rng: np.random.Generator) -> Case:
    """A robust fit with one reading that is over range, or any fit on a huge baseline."""
    model, jacobian, y, truth = _decay(rng)
    loss, is_sound, baseline, data = "absolute", np.ones(len(y), dtype=bool), 0.0, y.copy()
    if rng.random() < 0.5:
        is_sound[spoilt := rng.integers(5, len(y))] = False
        data[spoilt] = rng.choice([-1, 1]) * 10 ** rng.uniform(4, 38)
    else:
        loss, baseline = rng.choice(list(LOSSES)), 10 ** rng.uniform(3, 10)
    shift = np.array([0, 0, baseline])
    jac = (lambda p: -jacobian(p)) if rng.random() < 0.5 else None
    solve = as_a_fit(
        lambda p: data + baseline - model(p), shift + np.array([1, 0.2, 0]), loss, jac=jac
    )

    def sound(p: Array) -> Array:
        return (y - model(p))[is_sound]

    least = _least_loss(sound, lambda p: jacobian(p)[is_sound], truth, loss)
    return Case(solve, lambda p: LOSSES[loss](sound(p - shift)), 1.02 * least)


def censored(rng: np.random.Generator) -> Case:
    """Residuals with kinks: exact data that are cut off at 0, so that the least loss is 0."""
    dim, loss = int(rng.integers(2, 5)), rng.choice(["absolute", "squared"])
    X = np.c_[np.ones(120), rng.normal(size=(120, dim - 1))]
    truth = np.r_[rng.uniform(0, 1), rng.normal(size=dim - 1)]
    y, x0 = np.maximum(X @ truth, 0), np.r_[1.0, np.zeros(dim - 1)]

    def residuals(b: Array) -> Array:
        return y - np.maximum(X @ b, 0)

    solve = as_a_fit(residuals, x0, loss)
    return Case(solve, lambda b: LOSSES[loss](residuals(b)), 1e-4 * LOSSES[loss](residuals(x0)))


def counted_agents(rng: np.random.Generator) -> Case:
    """Residuals with steps: shares among seeded agents, which the true parameters match exactly."""
    count, dim = int(10 ** rng.uniform(2.3, 3.7)), int(rng.integers(2, 5))
    traits = np.c_[np.ones(count), rng.normal(size=(count, dim - 1))]
    taste = rng.logistic(size=count)

    def moments(b: Array) -> Array:
        return (traits @ b + taste > 0) @ traits / count

    target = moments(rng.choice([-1, 1], dim) * rng.uniform(0.5, 1.2, dim))
    solve = as_a_fit(lambda b: moments(b) - target, np.full(dim, 0.1), "squared")
    # Each moment may be off by several agents.
    return Case(solve, lambda b: LOSSES["squared"](moments(b) - target), dim * (8 / count) ** 2)


FAMILIES = (
    collinear,
    collinear_fit,
    collinear_values,
    noisy_valley,
    noisy_ridge,
    noisy_units,
    tiny_starts,
    crashes,
    dips,
    walls,
    crashes_in_a_fit,
    huge_terms,
    censored,
    counted_agents,
)
