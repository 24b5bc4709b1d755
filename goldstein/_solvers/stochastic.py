"""Stochastic INGD (Zhang, Lin, Jegelka, Sra and Jadbabaie, 2020), perturbed to avoid kinks."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from cutplane._support.checks import Array, Seed, finite_array, not_negative, positive, whole_number
from cutplane._support.progress import progress_bar
from goldstein._evaluation.derivatives import checked_gradient
from goldstein._evaluation.tolerance import Tolerance, perturbation_at
from goldstein._run.results import Result, as_scipy_callback
from goldstein._status import MESSAGES, Status, Stop


class _Parameters(NamedTuple):
    beta: float
    p: float
    q: float
    lag: int | None  # the theorem's K
    turn: float  # of the direction, by the perturbation


def minimize_stochastic(
    grad: Callable[[Array, np.random.Generator], Any],
    x0: ArrayLike,
    *,
    steps: int,
    beta: float | None = None,
    p: float | None = None,
    q: float | None = None,
    delta: float | None = None,
    eps: float | None = None,
    gradient_bound: float | None = None,
    callback: Callable[..., Any] | None = None,
    progress: bool = False,
    rng: Seed = None,
) -> OptimizeResult:
    """Minimise a function known only through unbiased gradient estimates, grad(x, rng).

    Each step is x <- x - m / (p |m| + q), and m <- beta m + (1 - beta) grad(y) for a random y on
    the step.

    Parameters
    ----------
    grad : callable
    x0 : array_like
    steps : int
    beta, p, q : float, optional
        By default 0.9, 1 and 10, and then q grows tenfold over the second half of the run to damp
        the noise. A given `q` stays constant.
    delta, eps, gradient_bound : float, optional
        Together they select the theorem's parameters instead. The bound is G, with
        G^2 = L^2 + sigma^2.
    callback, progress, rng : optional
        As in `minimize`.

    Returns
    -------
    scipy.optimize.OptimizeResult
        ``x`` is the last iterate; or with the theorem's parameters, the random one to which the
        guarantee applies. It also has ``last``, ``momentum``, and the ``beta``, ``p`` and ``q``
        that were used. With no certificate, ``success`` says only that all the steps were taken.

    Examples
    --------
    >>> noisy = lambda x, rng: np.sign(x - 1) + rng.standard_normal(x.shape)
    >>> goldstein.minimize_stochastic(noisy, [0.0], steps=2000, rng=0).x.round()
    array([1.])
    """
    x, steps = finite_array(x0, "x0"), whole_number(steps, "steps")
    settings = _parameters(beta, p, q, delta, eps, gradient_bound)
    generator, notify, shape = np.random.default_rng(rng), as_scipy_callback(callback), x.shape
    anneal, chosen_step = q is None and settings.lag is None, steps
    if settings.lag is not None:
        if steps <= settings.lag:
            raise ValueError(
                f"with these delta, eps and gradient_bound the theorem looks {settings.lag:,} "
                f"steps back, so {steps:,} steps could only return x0. Raise steps, delta or eps"
            )
        chosen_step = max(int(generator.integers(steps)) + 1 - settings.lag, 0)

    def estimate(y: Array) -> Array:
        perturbed = y + perturbation_at(y, Tolerance(1.0, 1.0)) * generator.uniform(-1, 1, y.size)
        gradient = checked_gradient(grad(perturbed.reshape(shape), generator), shape)
        if not np.abs(gradient).max() < 1e150:
            raise Stop(Status.NOT_FINITE)
        return gradient

    x = chosen = x.ravel()
    try:
        momentum = estimate(x)
    except Stop:
        raise ValueError("the gradient is NaN or inf at the starting point") from None
    status, nit, njev = Status.COMPLETED, 0, 1
    with progress_bar(progress, steps, "step") as advance:
        try:
            while nit < steps:
                damping = settings.q * (10 ** max(0.0, 2 * nit / steps - 1) if anneal else 1.0)
                length = math.sqrt(momentum @ momentum)
                step = momentum / (settings.p * length + damping)
                width = settings.turn * math.sqrt(step @ step / x.size)
                turn = width * generator.uniform(-1, 1, x.size)
                njev += 1
                gradient = estimate(x - generator.random() * (step + turn))
                momentum = settings.beta * momentum + (1 - settings.beta) * gradient
                x, nit = x - step, nit + 1
                chosen = x if nit <= chosen_step else chosen
                advance(1)
                if notify is not None:
                    notify(OptimizeResult(x=x.reshape(shape).copy(), nit=nit))
        except (Stop, KeyboardInterrupt) as stop:
            status = stop.status if isinstance(stop, Stop) else Status.INTERRUPTED
    if status == Status.COMPLETED and not chosen_step:  # the draw has fallen on x0 itself
        status = Status.MAX_ITER
    ending = {"message": MESSAGES[status], "success": status == Status.COMPLETED, "status": status}
    vectors = {"x": chosen.copy(), "last": x, "momentum": momentum}
    result = OptimizeResult(ending, **{key: each.reshape(shape) for key, each in vectors.items()})
    result.update(nit=nit, njev=njev, certificate=None)
    return Result(result, beta=settings.beta, p=settings.p, q=settings.q)


def _parameters(
    beta: float | None,
    p: float | None,
    q: float | None,
    delta: float | None,
    eps: float | None,
    bound: float | None,
) -> _Parameters:
    if (delta, eps, bound) == (None, None, None):
        beta = 0.9 if beta is None else not_negative(beta, "beta")
        if beta >= 1:
            raise ValueError(f"beta must be below 1, not {beta}")
        p = 1.0 if p is None else not_negative(p, "p")
        return _Parameters(beta, p, 10.0 if q is None else positive(q, "q"), None, 1e-3)
    if (beta, p, q) != (None, None, None) or None in (delta, eps, bound):
        raise ValueError(
            "the theorem's parameters need all of delta, eps and gradient_bound, "
            "and none of beta, p and q"
        )
    delta, eps = positive(delta, "delta"), positive(eps, "eps")
    bound = positive(bound, "gradient_bound")
    if not 1e-7 * bound < eps <= bound:
        raise ValueError("eps must be between 1e-7 gradient_bound and gradient_bound")
    p = 64 * (bound / eps) ** 2 * math.log(16 * bound / eps) / delta
    ratio = (eps / bound) ** 2 / 64
    return _Parameters(1 - ratio, p, 4 * bound * p, math.ceil(p * delta), ratio / 2)
