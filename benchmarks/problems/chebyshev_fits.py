"""Uniform fits by polynomials, rational functions and sums of exponentials, as residuals."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from benchmarks.problems.parts import Array


class Fit(NamedTuple):
    residuals: Callable[[Array], Array]
    jacobian: Callable[[Array], Array]
    x0: Array


def polynomial(
    target: Callable[[Array], Array], terms: int, points: int, monomials: bool = False
) -> Fit:
    t = np.linspace(-1, 1, points)
    basis = (
        np.polynomial.polynomial.polyvander if monomials else np.polynomial.chebyshev.chebvander
    )(t, terms - 1)
    values = target(t)
    return Fit(lambda c: basis @ c - values, lambda c: basis, np.zeros(terms))


def rational(target: Callable[[Array], Array], above: int, below: int, points: int) -> Fit:
    t = np.linspace(-1, 1, points)
    top = np.vander(t, above + 1, True)
    bottom = np.vander(t, below + 1, True)[:, 1:]
    values = target(t)

    def parts(c: Array) -> tuple[Array, Array]:
        return top @ c[: above + 1], 1 + bottom @ c[above + 1 :]

    def jacobian(c: Array) -> Array:
        p, q = parts(c)
        return np.hstack([top / q[:, None], -bottom * (p / q**2)[:, None]])

    return Fit(
        lambda c: np.divide(*parts(c)) - values, jacobian, np.eye(1, above + below + 1)[0] / 2
    )


def exponentials(target: Callable[[Array], Array], terms: int, points: int) -> Fit:
    t = np.linspace(1, 10, points)[:, None]
    values = target(t[:, 0])

    def jacobian(c: Array) -> Array:
        decays = np.exp(-t * c[terms:])
        return np.hstack([decays, -t * decays * c[:terms]])

    start = np.append(np.full(terms, 1 / terms), np.geomspace(0.2, 2, terms))
    return Fit(lambda c: np.exp(-t * c[terms:]) @ c[:terms] - values, jacobian, start)


def runge(t: Array) -> Array:
    return 1 / (1 + 25 * t**2)


FITS = {
    "exp, degree 4": polynomial(np.exp, 5, 201, monomials=True),
    "abs, degree 8": polynomial(np.abs, 9, 201),
    "Runge, degree 12": polynomial(runge, 13, 301),
    "root, degree 6": polynomial(lambda t: np.sqrt(t + 1), 7, 201, monomials=True),
    "sine, degree 7": polynomial(lambda t: 100 * np.sin(4 * t + 1), 8, 201),
    "exp, 2 over 2": rational(np.exp, 2, 2, 101),
    "exp, 2 over 3": rational(np.exp, 2, 3, 21),
    "log, 2 over 1": rational(lambda t: np.log(t + 1.5), 2, 1, 101),
    "root, 2 over 2": rational(lambda t: np.sqrt(t + 1.1), 2, 2, 201),
    "1 / t, 1 term": exponentials(np.reciprocal, 1, 200),
    "1 / t, 2 terms": exponentials(np.reciprocal, 2, 200),
    "1 / t, 3 terms": exponentials(np.reciprocal, 3, 200),
    "1 / root t, 2 terms": exponentials(lambda t: t**-0.5, 2, 200),
}
