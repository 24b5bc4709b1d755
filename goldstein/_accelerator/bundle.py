"""A local model of f: the maximum of recent tangent planes, plus a BFGS quadratic.

The planes use function values, so they locate kinks, and the metric need only learn the curvature
along them. Offsets and slopes are also kept in whitened coordinates, where the metric is I.
"""

import math

import numpy as np

from goldstein._accelerator.bundle_qp import solve_bundle
from goldstein._accelerator.metric import scaled_identity
from goldstein._checks import Array
from goldstein._compiled import add_multiple, compiled, dot
from goldstein._problem.objective import STORE_FLOATS

# Each plane has these rows of `vectors`, and these entries of `numbers`.
_POINT, _GRADIENT, _OFFSET, _SLOPE = range(4)
_VALUE, _WEIGHT, _ERROR = range(3)

# Bounds on the factor by which one update changes the curvature along its step. Across a kink
# the jump in the gradient is not curvature, so it stiffens the metric little, and only on failure.
_SOFTEN, _STIFFEN, _STIFFEN_AT_KINK = 0.25, 10.0, 3.0
# A plane is lowered by at least this share of its squared whitened distance, so far ones fade.
_LOCALITY = 3e-3


class Bundle:
    """Plane 0 is the centre's."""

    def __init__(self, x: Array, value: float, gradient: Array, first_step: float) -> None:
        dim = len(x)
        capacity = max(4, min(2 * dim + 6, max(40, 20_000 // dim), STORE_FLOATS // (4 * dim)))
        self.metric = scaled_identity(dim, math.sqrt(first_step / math.sqrt(gradient @ gradient)))
        self._vectors, self._numbers = np.zeros((4, capacity, dim)), np.zeros((3, capacity))
        self._vectors[:, 0] = x, gradient, 0 * x, self.metric.slope(gradient)
        self._numbers[:, 0] = value, 1.0, 0.0
        self._count, self._concavity = 1, 0.0
        self._element, self._updates = np.zeros(dim), np.empty((2, 2, dim))

    def propose(self) -> tuple[Array, float]:
        """The step to the model's minimiser, and the decrease that the planes predict there."""
        self._predicted, self._concavity = _solve(
            self._vectors, self._numbers, self._count, self._concavity, self._element
        )
        self._offset = -self._element
        return self.metric.step(self._offset), self._predicted

    def learn(self, share: float, x: Array, value: float, gradient: Array, accepted: bool) -> None:
        """Take in the trial at `share` of the proposed step: the new centre, if `accepted`."""
        self._count, updates = _learn(
            self._vectors,
            self._numbers,
            self._count,
            (
                x,
                gradient,
                self._offset if share == 1 else share * self._offset,
                self.metric.slope(gradient),
            ),
            value,
            self._element,
            share * self._predicted,
            accepted,
            self._updates,
        )
        self.metric.update(self._updates, updates)


@compiled
def _solve(
    vectors: Array, numbers: Array, count: int, concavity: float, element: Array
) -> tuple[float, float]:
    """Measure how far each plane passes below the centre, and solve for the weights."""
    values, weights, errors = numbers[_VALUE], numbers[_WEIGHT, :count], numbers[_ERROR, :count]
    squares = np.empty(count)
    concavity *= 0.9
    for j in range(count):
        rise = squares[j] = 0.0
        for i in range(len(element)):
            gap = vectors[_POINT, 0, i] - vectors[_POINT, j, i]
            rise += vectors[_GRADIENT, j, i] * gap
            squares[j] += gap * gap
        errors[j] = values[0] - values[j] - rise
        # A plane above the centre shows that f is not convex, and all planes are lowered for it.
        excess = -errors[j] - 1e-12 * (abs(values[0]) + abs(values[j]))
        if squares[j] > 0 and excess > concavity * squares[j]:
            concavity = excess / squares[j]
    for j in range(count):
        distance = dot(vectors[_OFFSET, j], vectors[_OFFSET, j])
        errors[j] = max(abs(errors[j]) + 0.5 * concavity * squares[j], _LOCALITY * distance)
    solve_bundle(vectors[_SLOPE][:count], errors, weights, element)
    return dot(element, element) + dot(weights, errors), concavity


@compiled
def _learn(
    vectors: Array,
    numbers: Array,
    count: int,
    trial: tuple[Array, Array, Array, Array],
    value: float,
    element: Array,
    predicted: float,
    accepted: bool,
    updates: Array,
) -> tuple[int, int]:
    """Add the trial's plane and update the metric. Returns the counts of planes and of updates."""
    twin = _same_piece(vectors, numbers, count, trial[_OFFSET], trial[_SLOPE], value)
    s, y = updates[0, 0], updates[0, 1]
    for i in range(len(s)):
        s[i] = trial[_OFFSET][i] - (vectors[_OFFSET, twin, i] if twin >= 0 else 0.0)
        y[i] = trial[_SLOPE][i] - (vectors[_SLOPE, twin, i] if twin >= 0 else element[i])
    rise = dot(trial[_SLOPE], trial[_OFFSET])
    cuts_off_trial = rise - abs(numbers[_VALUE, 0] - value + rise) >= -0.5 * predicted

    count = _make_room(vectors, numbers, count) + 1
    for part in range(4):
        _copy(vectors[part, count - 1], trial[part])
    numbers[_VALUE, count - 1], numbers[_WEIGHT, count - 1] = value, 0.0
    _bfgs(vectors, count, s, y, _STIFFEN if twin >= 0 else 1.0 if accepted else _STIFFEN_AT_KINK)
    if accepted:
        _swap(vectors, numbers, np.int64(0), count - 1)  # a literal would compile it again
        for j in range(count - 1, -1, -1):
            add_multiple(vectors[_OFFSET, j], -1.0, vectors[_OFFSET, 0])
    if accepted or cuts_off_trial:
        return count, 1
    # The new plane would not stop the same step from being proposed again, so the metric must.
    s, y = updates[1, 0], updates[1, 1]
    for i in range(len(s)):
        s[i] = vectors[_OFFSET, count - 1, i]
        y[i] = 4 * s[i]
    _bfgs(vectors, count, s, y, _STIFFEN)
    return count, 2


@compiled
def _same_piece(
    vectors: Array, numbers: Array, count: int, offset: Array, slope: Array, value: float
) -> int:
    """The active plane that seems to touch the same smooth piece of f as the trial, or -1.

    On one quadratic piece the trapezoid rule is exact. Across a kink it rarely comes close.
    """
    twin, nearest = -1, np.inf
    for j in range(count):
        before, after, change = 0.0, 0.0, 0.0
        for i in range(len(slope) if numbers[_WEIGHT, j] > 0 else 0):
            gap = offset[i] - vectors[_OFFSET, j, i]
            before += vectors[_SLOPE, j, i] * gap
            after += slope[i] * gap
            change += (slope[i] - vectors[_SLOPE, j, i]) ** 2
        defect = abs(2 * (value - numbers[_VALUE, j]) - before - after)
        allowed = 0.5 * abs(after - before) + 1e-13 * abs(value) + 1e-6 * abs(after)
        if numbers[_WEIGHT, j] > 0 and defect <= allowed and change < nearest:
            twin, nearest = j, change
    return twin


@compiled
def _bfgs(vectors: Array, count: int, s: Array, y: Array, most: float) -> None:
    """The damped update R <- R (I + s c^T) for a whitened secant pair. `y` is overwritten by c."""
    ss, sy = dot(s, s) + 1e-300, dot(s, y)
    curvature = min(max(sy / ss, _SOFTEN), most)
    trust = 1.0 if curvature == sy / ss else (curvature - 1) / (sy / ss - 1)
    for i in range(len(s)):
        damped = trust * y[i] + (1 - trust) * s[i]
        y[i] = (s[i] / np.sqrt(curvature) - damped / curvature) / ss
    for j in range(count):
        add_multiple(vectors[_SLOPE, j], dot(s, vectors[_SLOPE, j]), y)
        add_multiple(vectors[_OFFSET, j], -np.sqrt(curvature) * dot(y, vectors[_OFFSET, j]), s)


@compiled
def _make_room(vectors: Array, numbers: Array, count: int) -> int:
    """If the bundle is full, drop the least active plane: of the idle ones, the lowest."""
    if count < numbers.shape[1]:
        return count
    weights, errors, worst = numbers[_WEIGHT], numbers[_ERROR], np.int64(1)
    for j in range(2, count):
        if weights[j] < weights[worst] or (
            weights[j] == weights[worst] and errors[j] > errors[worst]
        ):
            worst = np.int64(j)
    weights[0] += weights[worst]
    _swap(vectors, numbers, worst, count - 1)
    return count - 1


@compiled
def _swap(vectors: Array, numbers: Array, j: int, k: int) -> None:
    for part in range(len(vectors)):
        for i in range(vectors.shape[2]):
            vectors[part, j, i], vectors[part, k, i] = vectors[part, k, i], vectors[part, j, i]
    for part in range(len(numbers)):
        numbers[part, j], numbers[part, k] = numbers[part, k], numbers[part, j]


@compiled
def _copy(target: Array, source: Array) -> None:
    for i in range(len(target)):
        target[i] = source[i]
