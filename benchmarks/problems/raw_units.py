"""Fits in the units that the data came in. Each function returns (fg, x0, f*).

The data sets ship with scikit-learn and statsmodels; the rest is generated.
"""

import numpy as np
from scipy.optimize import linprog


def deviations(A, y, weight=1.0):
    """Least absolute deviations from 0, with the optimum from the dual linear program."""

    def fg(x):
        residual = A @ x - y
        return weight * np.abs(residual).sum(), weight * np.sign(residual) @ A

    size = np.abs(y).max()
    basis = np.linalg.qr(A / np.linalg.norm(A, axis=0))[0]
    dual = linprog(-y / size, A_eq=basis.T, b_eq=np.zeros(A.shape[1]), bounds=(-1, 1))
    return fg, np.zeros(A.shape[1]), -weight * size * dual.fun


def _diabetes():
    from sklearn.datasets import load_diabetes

    X, y = load_diabetes(return_X_y=True, scaled=False)
    return np.column_stack([np.ones(len(y)), X]), y


def trend_on_unix_time():
    days = np.arange(365.0)
    y = 20 + 5 * days / 364 + np.random.default_rng(0).laplace(size=365)
    return deviations(np.column_stack([np.ones(365), 1.7e9 + 3600 * days]), y, 1 / 365)


def tiny_objective():
    return deviations(*_diabetes(), 1e-8 / 19024.343303)


def large_responses():
    A, y = _diabetes()
    return deviations(A, 1e6 * y)


def longley():
    """The columns are nearly collinear."""
    from statsmodels.datasets import longley

    data = longley.load_pandas()
    return deviations(np.column_stack([np.ones(16), data.exog]), np.asarray(data.endog, float))


def microsecond_decay():
    """The minimum is near (5e4, 3e-6, 200), and f* is the best known."""
    t = np.linspace(0, 2e-5, 80)
    y = 5e4 * np.exp(-t / 3e-6) + 200 + 300 * np.random.default_rng(1).laplace(size=80)

    def fg(p):
        with np.errstate(all="ignore"):
            decay = np.exp(-t / p[1])
            residual = p[0] * decay + p[2] - y
            slopes = np.array([decay, p[0] * decay * t / p[1] ** 2, np.ones(80)])
            return np.abs(residual).sum(), slopes @ np.sign(residual)

    return fg, np.array([3e4, 5e-6, 100]), 22626.1


def geometric_median():
    from sklearn.datasets import load_breast_cancer

    X = load_breast_cancer().data

    def fg(centre):
        lengths = np.linalg.norm(centre - X, axis=1)
        return lengths.sum(), (1 / lengths) @ (centre - X)

    best = X.mean(axis=0)
    for _ in range(3000):  # Weiszfeld's iteration
        weights = 1 / np.linalg.norm(X - best, axis=1)
        best = weights @ X / weights.sum()
    return fg, X.mean(axis=0), fg(best)[0]


def single_precision():
    A, y = _diabetes()

    def fg(x):
        residual = A.astype("f4") @ x.astype("f4") - y
        return np.abs(residual).mean(), np.sign(residual) @ A / len(y)

    return fg, *deviations(A, y, 1 / len(y))[1:]


FITS = (
    trend_on_unix_time,
    tiny_objective,
    large_responses,
    longley,
    microsecond_decay,
    geometric_median,
    single_precision,
)
