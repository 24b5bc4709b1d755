"""Algorithm 2, interpolated normalised gradient descent."""

from collections.abc import Callable
from typing import Any, TypeVar

from goldstein._paper.notation import Step

_Ending = TypeVar("_Ending")


def ingd(
    x0: Any, inner_loop: Callable[[Any], Step | _Ending], on_step: Callable[[Any], object]
) -> _Ending:
    """Take descent steps until the point is stationary. Returns the hull that shows it, or a stall.

    `inner_loop` is `min_norm` or `min_norm_cg`, as a function of the point alone. Each step lowers
    f by at least delta eps / 4, so there are at most 4 (f(x0) - inf f) / (delta eps) of them.
    """
    x = x0
    # Departure 6: the paper takes a set number of steps, even after it has met a stationary point.
    while isinstance(outcome := inner_loop(x), Step):
        x = outcome.point
        on_step(x)
    return outcome
