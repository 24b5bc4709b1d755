"""Matrices that depend affinely on the parameters being tuned."""

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from goldstein._checks import Array, as_floats, finite_array, whole_number

Matrix = NDArray[Any]


class Family(Protocol):
    def matrix(self, x: ArrayLike) -> Matrix: ...

    def sensitivity(self, left: Matrix, right: Matrix) -> Array: ...


class AffineFamily:
    """The square matrices base + sum_k x_k directions[k], real or complex, for real x."""

    def __init__(self, base: ArrayLike, directions: ArrayLike) -> None:
        self._base, self._directions = _numeric(base, "base"), _numeric(directions, "directions")
        if self._base.ndim != 2 or self._base.shape != self._base.shape[::-1]:
            raise ValueError(f"base must be a square matrix, but has shape {self._base.shape}")
        if self._directions.shape[1:] != self._base.shape:
            raise ValueError(
                f"directions must be a list of matrices of shape {self._base.shape}, "
                f"but has shape {self._directions.shape}"
            )

    @property
    def size(self) -> int:
        """The number of parameters."""
        return len(self._directions)

    def matrix(self, x: ArrayLike) -> Matrix:
        return self._base + np.tensordot(_parameters(x, self.size), self._directions, 1)

    def sensitivity(self, left: Matrix, right: Matrix) -> Array:
        """The gradient of Re(left^H matrix(x) right)."""
        return (self._directions @ right @ left.conj()).real


class Controller(NamedTuple):
    """z' = A z + B y, u = C z + D y. For static feedback, D is the gain and the rest are empty."""

    A: Array
    B: Array
    C: Array
    D: Array


class OutputFeedback:
    """The closed-loop matrices of the plant x' = A x + B u, y = C x under a controller of `order`.

    `plant` is (A, B, C), or any object with those attributes, such as python-control's StateSpace.
    With order 0, u = K y and the parameters are the entries of K, so the matrix is A + B K C.
    """

    def __init__(self, plant: Any, order: int = 0) -> None:
        A, B, C = _plant_matrices(plant)
        self._order = order = 0 if order == 0 else whole_number(order, "order")
        # A controller with states is static feedback on the plant with as many integrators.
        self._A, self._B, self._C = (np.pad(block, (0, order)) for block in (A, B, C))
        self._B[len(A) :, B.shape[1] :] = self._C[len(C) :, len(A) :] = np.eye(order)

    @property
    def size(self) -> int:
        """The number of parameters: the entries of [[D, C], [B, A]] of the controller, by rows."""
        return self._B.shape[1] * len(self._C)

    def matrix(self, x: ArrayLike) -> Array:
        return self._A + self._B @ self._gain(x) @ self._C

    def sensitivity(self, left: Matrix, right: Matrix) -> Array:
        """The gradient of Re(left^H matrix(x) right)."""
        return np.outer(left.conj() @ self._B, self._C @ right).real.ravel()

    def controller(self, x: ArrayLike) -> Controller:
        """The controller's state-space matrices. The loop is closed with a plus sign."""
        gain = self._gain(x)
        u, y = gain.shape[0] - self._order, gain.shape[1] - self._order
        return Controller(gain[u:, y:], gain[u:, :y], gain[:u, y:], gain[:u, :y])

    def _gain(self, x: ArrayLike) -> Array:
        return _parameters(x, self.size).reshape(-1, len(self._C))


def _plant_matrices(plant: Any) -> tuple[Array, Array, Array]:
    if all(hasattr(plant, name) for name in "ABC"):
        if getattr(plant, "dt", None):
            raise ValueError(
                "the plant is discrete-time, but these measures are for continuous time"
            )
        plant = plant.A, plant.B, plant.C, getattr(plant, "D", 0)
    if not isinstance(plant, tuple | list) or len(plant) not in (3, 4):
        raise TypeError("plant must be (A, B, C), or an object with attributes A, B and C")
    if len(plant) == 4 and np.any(plant[3]):
        raise ValueError("the plant has a feedthrough D; subtract D u from its output first")
    A, B, C = (finite_array(block, name) for block, name in zip(plant, "ABC", strict=False))
    A, B, C = np.atleast_2d(A), B[:, None] if B.ndim == 1 else B, np.atleast_2d(C)
    if not A.ndim == B.ndim == C.ndim == 2 or not len(A) == A.shape[1] == len(B) == C.shape[1]:
        raise ValueError(
            f"A, B and C must have shapes (n, n), (n, m) and (p, n), "
            f"not {A.shape}, {B.shape} and {C.shape}"
        )
    return A, B, C


def _numeric(value: ArrayLike, name: str) -> Matrix:
    if np.iscomplexobj(value):
        return finite_array(np.real(value), name) + 1j * finite_array(np.imag(value), name)
    return finite_array(value, name)


def _parameters(x: ArrayLike, size: int) -> Array:
    flat = as_floats(x, "x").ravel()
    if len(flat) != size:
        raise ValueError(f"x must have {size} entries, not {len(flat)}")
    return flat
