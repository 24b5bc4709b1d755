"""Find a point of a convex set that is known only through a separation oracle."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cutplane._geometry.bodies import Body
from cutplane._methods.answers import Cut as Cut  # where older pickles look for it
from cutplane._methods.answers import listed_cuts, separator
from cutplane._methods.domain import Domain
from cutplane._methods.planes import Planes
from cutplane._methods.results import FeasibilityResult, Status
from cutplane._methods.search import Search
from cutplane._support.checks import Array, Seed, whole_number
from cutplane._support.labels import Axis
from cutplane._support.progress import progress_bar


def find_feasible(
    oracle: Callable[[Array], Any],
    body: Body,
    *,
    max_evals: int | None = None,
    progress: bool = False,
    rng: Seed = None,
) -> FeasibilityResult:
    """Search a body for a point that a separation oracle accepts.

    Parameters
    ----------
    oracle : callable
        Returns None to accept x, and otherwise a `Cut`, a list of them, or any pair
        ``(normal, offset)``.
    body : Body
        It may be flat or unbounded.
    max_evals, progress, rng : optional
        As in `minimize`.

    Returns
    -------
    FeasibilityResult

    Examples
    --------
    >>> def oracle(x):
    ...     return None if x.sum() >= 100 else cutplane.Cut([-1, -1], -100)
    >>> cutplane.find_feasible(oracle, cutplane.Polytope.box([0, 0], np.inf), rng=0).success
    True
    """
    domain, variables = Domain(body), Axis(body.names)
    budget, cuts = evaluation_budget(max_evals, body), Planes(body.dim)
    search = Search(domain, domain.box, [cuts], np.random.default_rng(rng))
    x, nfev, status = search.region.query(), 0, None
    with progress_bar(progress, None, "call") as advance:
        try:
            while status is None and nfev < budget:
                x, nfev = search.query(nfev), nfev + 1
                answer = oracle(x.copy())
                advance(1)
                if answer is None:
                    status = Status.SOLVED
                for cut in [] if answer is None else listed_cuts(answer) or [answer]:
                    status = status or search.exclude(cuts, *separator(cut, x, variables), x)
                if status == Status.PRECISION_LIMIT or (status is None and search.presses()):
                    status = None if search.grow() else Status.PRECISION_LIMIT
        except KeyboardInterrupt:
            status = Status.INTERRUPTED
    status = Status.MAX_EVALS if status is None else status
    return FeasibilityResult(x, status, nfev, names=variables.names)


def evaluation_budget(max_evals: int | None, body: Body) -> int:
    """By default, more than it takes to shrink any body to the precision limit."""
    return 1000 + 300 * body.dim if max_evals is None else whole_number(max_evals, "max_evals")
