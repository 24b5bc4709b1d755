"""The paper's worst-case counts of evaluations."""

import math
from typing import NamedTuple

from cutplane._support.checks import not_negative, positive, whole_number


class EvaluationBounds(NamedTuple):
    """Evaluations that suffice for the fixed-step loop, and the two counts behind them."""

    ingd: int
    cutting_plane: int
    weakly_convex: int | None  # the cutting-plane method with the bisection oracle
    descent_steps: int
    oracle_calls: int  # in one run of MinNormCG


def evaluation_bounds(
    *,
    lipschitz: float,
    gap: float,
    delta: float,
    eps: float,
    dim: int,
    weak_convexity: float | None = None,
    failure_probability: float = 0.01,
) -> EvaluationBounds:
    """Compute the paper's worst-case counts of evaluations, for the fixed-step loop.

    Parameters
    ----------
    lipschitz : float
    gap : float
        An upper bound on f(x0) - inf f.
    delta, eps : float
    dim : int
    weak_convexity : float, optional
        Gives the bound with the bisection oracle, which is deterministic.
    failure_probability : float, optional
        Of the other bounds.

    Returns
    -------
    named tuple
        The totals ``ingd``, ``cutting_plane`` and ``weakly_convex``; and behind them,
        ``descent_steps`` and the ``oracle_calls`` of one inner loop.

    Examples
    --------
    >>> goldstein.evaluation_bounds(lipschitz=1, gap=1, delta=0.5, eps=0.5, dim=2).descent_steps
    16
    """
    lipschitz, gap = positive(lipschitz, "lipschitz"), not_negative(gap, "gap")
    delta, eps, dim = positive(delta, "delta"), positive(eps, "eps"), whole_number(dim, "dim")
    gamma = positive(failure_probability, "failure_probability")
    if gamma >= 1:
        raise ValueError(f"failure_probability must be below 1, not {gamma}")
    steps, ratio = max(4 * gap / delta / eps, 1.0), lipschitz / eps
    if not max(steps / gamma, ratio) < 1e150:
        raise ValueError("the bounds are beyond 1e150; raise delta or eps")
    descents, repeats = _count(steps), _count(2 * math.log(steps / gamma))
    cuts = _count(8 * dim * math.log(max(8 * ratio, 1.0)))
    weakly_convex = None
    if weak_convexity is not None:
        rho = not_negative(weak_convexity, "weak_convexity")
        weakly_convex = descents * cuts * _count(3 * math.log(max(12 * delta * rho / eps, 1.0)))
    ingd = descents * _count(64 * ratio**2) * repeats
    by_cuts = descents * cuts * _count(36 * ratio) * repeats
    return EvaluationBounds(ingd, by_cuts, weakly_convex, descents, cuts)


def _count(value: float) -> int:
    return max(1, math.ceil(value))
