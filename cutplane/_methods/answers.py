"""What an oracle may return, checked and put in one form."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from cutplane._geometry.inputs import checked_cut
from cutplane._geometry.matrices import Matrix, stacked
from cutplane._support.checks import Array, NotFiniteError, real_array, vector
from cutplane._support.labels import AnswerAxes, Axis

# A cut from an inner solver may fall short of the query by this share of its terms.
_SHORTFALL = 1e-7


class Cut(NamedTuple):
    """The half-space ``normal @ y <= offset``, which holds every acceptable y but not the query.

    An oracle may return a list of them.

    Parameters
    ----------
    normal : array_like, shape (d,)
    offset : float

    Examples
    --------
    >>> def fun(x):  # finite only where x >= 2
    ...     return (x[0], [1]) if x[0] >= 2 else cutplane.Cut([-1], -2)
    >>> round(cutplane.minimize(fun, cutplane.Polytope.box([0], 3), rng=0).fun, 4)
    2.0
    """

    normal: ArrayLike
    offset: float


class Sum(NamedTuple):
    """A plane for each of k components, whose true values are at most values + gaps."""

    values: Array
    slopes: Matrix
    gaps: Array
    gap: float  # of the sum

    @classmethod
    def joined(cls, sums: list["Sum"]) -> "Sum":
        if len(sums) == 1:
            return sums[0]
        values, slopes, gaps, totals = zip(*sums, strict=True)
        return cls(np.concatenate(values), stacked(slopes), np.concatenate(gaps), sum(totals))


class Failure(NamedTuple):
    """NaN or inf came back."""

    reason: str


Answer = Sum | list[Cut] | Failure


def listed_cuts(answer: Any) -> list[Cut]:
    """Those of an answer that is one `Cut` or several."""
    if isinstance(answer, Cut):
        return [answer]
    is_list = isinstance(answer, list | tuple) and all(isinstance(part, Cut) for part in answer)
    return list(answer) if is_list else []


def aligned(answer: Any, axes: AnswerAxes, name: str) -> Any:
    """An answer as the user gave it, with its labelled parts in order."""
    if isinstance(answer, Cut):
        return Cut(axes.slopes(answer.normal, name, "cut"), answer.offset)
    if cuts := listed_cuts(answer):
        return [aligned(cut, axes, name) for cut in cuts]
    if not isinstance(answer, tuple | list) or len(answer) < 2:
        return answer
    values, slopes = axes.values(answer[0], name), axes.slopes(answer[1], name)
    return values, slopes, *(axes.values(gap, name, "gap") for gap in answer[2:])


def checked_answer(answer: Any, x: Array, name: str = "fun") -> Answer:
    if cuts := listed_cuts(answer):
        for cut in cuts:
            separator(cut, x)
        return [Cut(*checked_cut(*cut, len(x))) for cut in cuts]
    if not isinstance(answer, tuple | list) or len(answer) not in (2, 3):
        raise ValueError(f"{name} must return (value, subgradient), not {answer!r:.80}")
    try:
        values = real_array(answer[0], f"the value of {name}")
        slopes = _slopes(answer[1], values, len(x), f"the subgradient of {name}")
        gaps = vector(answer[2] if len(answer) == 3 else 0.0, f"the gap of {name}")
    except NotFiniteError as error:
        return Failure(str(error))
    if len(gaps) not in (1, values.size) or np.any(gaps < 0):
        raise ValueError(f"the gap of {name} must be at least 0: one number, or one for each value")
    # One gap for several components is that of their sum, and may lie in any of them.
    return Sum(values.ravel(), slopes, gaps + np.zeros(values.size), float(gaps.sum()))


def checked_constraint(answer: Any, x: Array, name: str) -> Sum | Failure:
    """Each of its values is a constraint."""
    if not isinstance(answer, tuple | list) or len(answer) != 2 or listed_cuts(answer):
        raise ValueError(f"{name} must return (value, subgradient), not {answer!r:.80}")
    checked = checked_answer(answer, x, name)
    assert not isinstance(checked, list)
    return checked


def separator(answer: Any, x: Array, variables: Axis | None = None) -> tuple[float, Array]:
    """A cut's violation at x, and its normal."""
    if not isinstance(answer, tuple | list) or len(answer) != 2:
        raise ValueError(f"the oracle must return None or (normal, offset), not {answer!r:.80}")
    normal, offset = checked_cut(answer[0], answer[1], len(x), variables)
    violation = float(normal @ x - offset)
    if violation < -_SHORTFALL * (np.abs(normal) @ np.abs(x)):
        raise ValueError(
            "the oracle's cut does not separate the query: it needs normal . x >= offset, but "
            f"normal . x - offset = {violation:.3g}"
        )
    return violation, normal


def _slopes(given: Any, values: Array, dim: int, name: str) -> Matrix:
    if sparse.issparse(given):
        slopes = sparse.csr_array(given.reshape(1, -1) if given.ndim == 1 else given, copy=True)
        slopes.data = real_array(slopes.data, name)
        slopes.sum_duplicates()
    elif values.size == 1 and np.ndim(given) < 2:
        return vector(given, name, dim)[None]
    else:
        slopes = real_array(given, name)
    if (
        slopes.shape != (values.size, dim)
        or not values.size
        or values.size != max(values.shape, default=1)
    ):
        raise ValueError(
            f"{name} must have a row of length {dim} for each of the {values.size} values, but "
            f"has shape {slopes.shape}"
        )
    return slopes
