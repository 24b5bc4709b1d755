"""Problems whose minimum lies on a curved kink, along which f varies. Each is (fun, x0)."""

import numpy as np


def banana(weight, dim=2):
    """The README's example has weight 8 and two variables. The least value is 0."""

    def fun(x):
        gaps = x[1:] - x[:-1] ** 2
        sides = weight * np.sign(gaps)
        gradient = np.r_[2 * (x[0] - 1), sides] - np.r_[2 * sides * x[:-1], 0]
        return (1 - x[0]) ** 2 + sides @ gaps, gradient

    return fun, np.r_[-1.1, np.ones(dim - 1)]


def covariance(dim, seed):
    root = np.random.default_rng(seed).normal(size=(dim, dim))
    return root @ root.T / dim


def on_a_sphere(weight, dim, seed):
    """The least eigenvalue of `covariance`, with the unit sphere as an exact penalty."""
    rng = np.random.default_rng(seed)
    matrix = covariance(dim, rng)

    def fun(x):
        side = weight * np.sign(x @ x - 1)
        return x @ matrix @ x + side * (x @ x - 1), 2 * (matrix @ x + side * x)

    return fun, rng.normal(size=dim)


def penalised(weight, dim, count, seed):
    """A nearest point on several quadrics, as an exact penalty."""
    rng = np.random.default_rng(seed)
    forms = rng.normal(size=(count, dim, dim))
    forms, inside = (forms + forms.transpose(0, 2, 1)) / dim**0.5, rng.normal(size=dim)
    levels, target = forms @ inside @ inside, inside + rng.normal(size=dim)

    def fun(x):
        gaps = forms @ x @ x - levels
        sides = weight * np.sign(gaps)
        return (x - target) @ (x - target) + sides @ gaps, 2 * (x - target + sides @ (forms @ x))

    return fun, inside + 0.1


def top_eigenvalue(order, dim, seed):
    """Of an affine matrix, where several eigenvalues meet."""
    rng = np.random.default_rng(seed)
    parts = rng.normal(size=(dim + 1, order, order))
    parts += parts.transpose(0, 2, 1)
    parts -= np.trace(parts, axis1=1, axis2=2)[:, None, None] * np.eye(order) / order

    def fun(x):
        values, vectors = np.linalg.eigh(parts[0] + np.tensordot(x, parts[1:], 1))
        return values[-1], parts[1:] @ vectors[:, -1] @ vectors[:, -1]

    return fun, np.zeros(dim)


def eigenvalue_product(order, seed):
    """The log of the product of the larger half of the eigenvalues, under a mask."""
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(order, 2 * order))
    moments, above = root @ root.T / (2 * order), np.triu_indices(order, 1)

    def fun(x):
        mask = np.zeros((order, order))
        mask[above] = x
        mask += mask.T + np.eye(order)
        values, vectors = np.linalg.eigh(moments * mask)
        top, least = slice(order // 2, None), np.linalg.eigh(mask)
        slopes = moments * (vectors[:, top] / values[top] @ vectors[:, top].T)
        slopes -= 100 * (least[0][0] < 0) * np.outer(least[1][:, 0], least[1][:, 0])
        return np.log(values[top]).sum() - 100 * min(least[0][0], 0), 2 * slopes[above]

    return fun, np.full(len(above[0]), 0.1)


def nuclear_norm(rows, dim, seed):
    """A low-rank matrix in an affine family."""
    rng = np.random.default_rng(seed)
    parts = rng.normal(size=(dim + 1, rows, rows))

    def fun(x):
        left, values, right = np.linalg.svd(parts[0] + np.tensordot(x, parts[1:], 1))
        return values.sum(), np.tensordot(parts[1:], left @ right, 2)

    return fun, np.zeros(dim)


def oet5():
    """From Luksan and Vlcek's collection: the root, as a constant less a squared parabola."""
    t = np.linspace(0.25, 1, 21)
    powers = np.vander(t, 3)

    def fun(x):
        inner = powers @ x[:3]
        errors = x[3] - inner**2 - np.sqrt(t)
        k = np.abs(errors).argmax()
        return abs(errors[k]), np.sign(errors[k]) * np.append(-2 * inner[k] * powers[k], 1)

    return fun, np.ones(4)


CURVED = {
    "banana_8": banana(8),
    "banana_100": banana(100),
    "banana_4_in_3": banana(4, 3),
    "sphere_10": on_a_sphere(10, 6, 0),
    "sphere_300": on_a_sphere(300, 10, 1),
    "penalised_10": penalised(10, 8, 3, 0),
    "penalised_100": penalised(100, 12, 4, 1),
    "top_eigenvalue_10": top_eigenvalue(10, 12, 0),
    "top_eigenvalue_15": top_eigenvalue(15, 25, 1),
    "eigenvalue_product_6": eigenvalue_product(6, 0),
    "eigenvalue_product_8": eigenvalue_product(8, 1),
    "nuclear_norm": nuclear_norm(5, 14, 0),
}
