"""Isolated failures of a constraint, which may make a point look feasible or spoil a difference.

Such a failure shows as a jump between two calls that no slope so far explains. Once one has been
confirmed, every answer of that constraint must be repeated by a point a few floats away.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cutplane._support.checks import Array
from goldstein._evaluation.failures import DECISIVE_LEAD, SUSPECT, UNEXPLAINED, Misled, neighbour
from goldstein._evaluation.jacobians import Matrix

# No step counts as less than this share of x, or rounding would pass for a huge slope.
_LEAST_STEP = 1e-8
# A point within this share of x can vouch for another.
_CLOSE = 1e-3
# A vote takes this many answers, and shows a failure if this many of them agree against it.
_VOTES, _QUORUM = 11, 4
# They must be this many times as far from it as from each other, since noise can agree by chance.
_DEEP = 50.0


class Answer(NamedTuple):
    values: Array
    jacobian: Any  # if the function returns one
    is_a_neighbours: bool = False  # because the function has failed at the point itself


class Screen:
    """One constraint's function, whose failures are outvoted. It may raise Misled."""

    def __init__(
        self,
        evaluate: Callable[[Array], Answer],
        bounds: tuple[Array, Array],
        x0: Array,
        first: Answer,
    ) -> None:
        self._evaluate, self._bounds = evaluate, bounds
        self._rng = np.random.default_rng(0)
        self._extents = np.where(x0 == 0, 1.0, np.abs(x0))
        self._previous: tuple[Array, Answer] | None = x0, first
        # Of each row: how much it may change over a step as long as x.
        self._slopes = _where_finite(np.abs(first.values))
        self._codes: set[float] = set()  # the values of failures
        self.is_unreliable = self._has_jacobian = False

    def __call__(self, x: Array) -> Answer:
        answer = self._evaluate(x)
        if self.is_unreliable:
            answer = self._voted(x, answer)
        np.maximum(self._extents, np.abs(x), out=self._extents)
        if self._previous is not None:
            self._compare(x, answer, *self._previous)
        if np.isfinite(answer.values).all():
            self._previous = x.copy(), answer
        return answer

    def _compare(self, x: Array, answer: Answer, y: Array, earlier: Answer) -> None:
        if self._agree(answer, earlier, step := self._step(x, y)):
            return
        slopes = np.abs(answer.values - earlier.values) / step
        if np.isfinite(slopes).all():
            self._look_for_failure(x, answer)
            self._look_for_failure(y, earlier)
            self._slopes = np.maximum(self._slopes, slopes)
        elif step < _CLOSE:  # farther off, NaN only makes the run step back
            self._look_for_failure(x, answer)

    def note_jacobian(self, jacobian: Matrix) -> None:
        """Only the first counts, since the user's own start is the least likely to have failed."""
        if not self._has_jacobian:
            self._has_jacobian, slopes = True, abs(jacobian) @ self._extents
            self._slopes = np.maximum(self._slopes, _where_finite(slopes))

    def confirm(self, x: Array, answer: Answer, witness: tuple[Array, Answer]) -> None:
        """Raises Misled if the answer has failed. A close `witness` that agrees saves the calls."""
        step = self._step(x, witness[0])
        is_vouched_for = step < _CLOSE and self._agree(answer, witness[1], step)
        if not is_vouched_for or _is_repeated(answer, witness[1]):
            self._look_for_failure(x, answer)
        if self.is_unreliable and not self._agree(answer, self(x)):  # a vote can go wrong
            raise Misled

    def _step(self, x: Array, y: Array) -> float:
        return max(float(np.max(np.abs(x - y) / self._extents)), _LEAST_STEP)

    def _look_for_failure(self, x: Array, answer: Answer) -> None:
        """Raises Misled if the first is seen here."""
        if self.is_unreliable:
            return
        self._voted(x, answer)
        if self.is_unreliable:
            self._previous = None
            raise Misled

    def _voted(self, x: Array, first: Answer) -> Answer:
        answers = [first, self._beside(x)]
        # Failures may share a code that is not yet known, so an exact repeat counts for little.
        repeats = _QUORUM if self.is_unreliable else DECISIVE_LEAD
        while len(answers) < repeats and _is_repeated(first, answers[-1]):
            answers.append(self._beside(x))
        is_confirmed = _is_repeated(first, answers[-1]) or self._agree(first, answers[-1])
        if is_confirmed and not self._is_a_code(first):
            return first
        answers += [self._beside(x) for _ in range(_VOTES - len(answers))]
        groups = [[other for other in answers if self._agree(each, other)] for each in answers]
        sound = max(groups, key=self._weight)
        if len(sound) < (2 if self.is_unreliable else _QUORUM):
            return first
        values = np.array([each.values for each in answers])
        spread = np.ptp([each.values for each in sound], axis=0)
        allowed = _DEEP * spread + self._allowed(sound[0], sound[0], _LEAST_STEP)
        has_failed = ~(np.abs(values - sound[0].values) <= allowed)
        self.is_unreliable |= bool(has_failed.any())
        self._codes.update(values[has_failed & np.isfinite(values)].tolist())
        return sound[0]._replace(is_a_neighbours=True) if has_failed[0].any() else first

    def _weight(self, group: list[Answer]) -> tuple[bool, int]:
        """A value that has failed before wins only if no other is repeated."""
        return len(group) > 1 and not self._is_a_code(group[0]), len(group)

    def _beside(self, x: Array) -> Answer:
        return self._evaluate(neighbour(x, *self._bounds, self._rng))

    def _is_a_code(self, answer: Answer) -> bool:
        return not self._codes.isdisjoint(answer.values.tolist())

    def _agree(self, one: Answer, other: Answer, step: float = _LEAST_STEP) -> bool:
        misses = np.abs(one.values - other.values)
        return bool(np.all(misses <= self._allowed(one, other, step)))

    def _allowed(self, one: Answer, other: Answer, step: float) -> Array:
        sizes = np.minimum(np.abs(one.values), np.abs(other.values))
        return SUSPECT * sizes + UNEXPLAINED * self._slopes * step


def _where_finite(sizes: Array) -> Array:
    return np.where(sizes < np.inf, sizes, 0.0)


def _is_repeated(one: Answer, other: Answer) -> bool:
    return np.array_equal(one.values, other.values, equal_nan=True)
