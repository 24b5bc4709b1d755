"""Matrices that depend affinely on the parameters being tuned."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cutplane._support.checks import Array, as_floats, finite_array, whole_number
from goldstein.applications._plants import (
    Controller,
    Plant,
    System,
    augmented,
    sampling_time,
    split,
)

Matrix = NDArray[Any]


class Family(Protocol):
    def matrix(self, x: ArrayLike) -> Matrix: ...

    def sensitivity(self, left: Matrix, right: Matrix) -> Array: ...


class AffineFamily:
    """The square matrices ``base + sum(x[k] * directions[k])``, for real x.

    Parameters
    ----------
    base : array_like, shape (n, n)
    directions : array_like, shape (k, n, n)
        Both may be complex.
    dt : float, optional
        If positive, stability is that of discrete time.

    Examples
    --------
    >>> applications.AffineFamily([[1.0]], [[[2.0]]]).matrix([3])
    array([[7.]])
    """

    dt: float = 0

    def __init__(self, base: ArrayLike, directions: ArrayLike, dt: float = 0) -> None:
        self.dt = sampling_time(dt)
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
        """Form the matrix at the parameters `x`."""
        return self._base + np.tensordot(_parameters(x, self.size), self._directions, 1)

    def sensitivity(self, left: Matrix, right: Matrix) -> Array:
        """Compute the gradient of ``Re(left^H matrix(x) right)``, for vectors `left`, `right`."""
        return (self._directions @ right @ left.conj()).real


class OutputFeedback:
    """The closed-loop matrices of ``x' = A x + B u``, ``y = C x + D u`` under a controller.

    The parameters are the entries of the controller's ``[[D, C], [B, A]]``, by rows. With order 0
    and no feedthrough, u = K y and the matrix is ``A + B K C``.

    Parameters
    ----------
    plant : tuple, Plant or StateSpace
        ``(A, B, C)`` or ``(A, B, C, D)``, or any object with those attributes.
    order : int, optional
        The controller's number of states.
    dt : float, optional
        If positive, time is discrete. By default it is the plant's own, or 0.

    Examples
    --------
    >>> applications.OutputFeedback(([[0, 1], [0, 0]], [0, 1], np.eye(2))).matrix([-1, -2])
    array([[ 0.,  1.],
           [-1., -2.]])
    """

    # Defaults for older pickles.
    dt: float = 0
    plant: Plant | None = None
    _D: Array | None = None

    def __init__(self, plant: Any, order: int = 0, *, dt: float | None = None) -> None:
        self._order = order = 0 if order == 0 else whole_number(order, "order")
        self.dt = sampling_time(getattr(plant, "dt", 0) if dt is None else dt)
        whole = augmented(plant if isinstance(plant, Plant) else _bare_plant(plant), order)
        self.plant = whole if isinstance(plant, Plant) else None
        self._A, self._B, self._C = whole.A, whole.B, whole.C
        self._D = whole.D22 if whole.D22.any() else None

    @property
    def size(self) -> int:
        """The number of parameters."""
        return self._B.shape[1] * len(self._C)

    def matrix(self, x: ArrayLike) -> Array:
        """Form the closed loop's state matrix at `x`. It is NaN if the loop is ill-posed."""
        return self._A + self._B @ (self._effective_gain(x) @ self._C)

    def sensitivity(self, left: Matrix, right: Matrix, x: ArrayLike | None = None) -> Array:
        """Compute the gradient of ``Re(left^H matrix(x) right)``, for vectors `left`, `right`.

        It depends on `x` only if the plant has feedthrough.
        """
        return self._chained(np.outer(left.conj() @ self._B, self._C @ right).real, x)

    def controller(self, x: ArrayLike) -> Controller:
        """Split the parameters `x` into the controller's matrices."""
        gain = self._gain(x)
        return split(gain, len(gain) - self._order, gain.shape[1] - self._order)

    def closed_loop(self, x: ArrayLike) -> System:
        """Form the matrices (A, B, C, D) from w to z at `x`, if the plant is a `Plant`."""
        if (plant := self.plant) is None:
            raise TypeError("only a Plant has disturbances and errors")
        gain = self._effective_gain(x)
        of_states, of_noise = gain @ plant.C, gain @ plant.D21
        A, B = plant.A + plant.B @ of_states, plant.B1 + plant.B @ of_noise
        return System(A, B, plant.C1 + plant.D12 @ of_states, plant.D11 + plant.D12 @ of_noise)

    def loop_sensitivity(self, gradient: Array, x: ArrayLike) -> Array:
        """Carry a `gradient` in the closed loop's ``[[A, B], [C, D]]`` over to `x`."""
        assert self.plant is not None
        into, out_of = np.vstack([self._B, self.plant.D12]), np.hstack([self._C, self.plant.D21])
        return self._chained(into.T @ gradient @ out_of.T, x)

    def _gain(self, x: ArrayLike) -> Array:
        return _parameters(x, self.size).reshape(-1, len(self._C))

    def _effective_gain(self, x: ArrayLike) -> Array:
        """K (I - D K)^-1, which acts on y less its feedthrough."""
        gain = self._gain(x)
        if self._D is None:
            return gain
        try:
            return np.linalg.solve(np.eye(len(gain)) - gain @ self._D, gain)
        except np.linalg.LinAlgError:
            return np.nan * gain

    def _chained(self, gradient: Array, x: ArrayLike | None) -> Array:
        if self._D is None:
            return gradient.ravel()
        if x is None:
            raise ValueError("with feedthrough, the sensitivity depends on x")
        gain = self._effective_gain(x)
        before, after = np.eye(len(gain)) + gain @ self._D, np.eye(len(self._D)) + self._D @ gain
        return (before.T @ gradient @ after.T).ravel()


def _bare_plant(plant: Any) -> Plant:
    """With no disturbance and no error."""
    if all(hasattr(plant, name) for name in "ABC"):
        plant = plant.A, plant.B, plant.C, getattr(plant, "D", 0)
    if not isinstance(plant, tuple | list) or len(plant) not in (3, 4):
        raise TypeError("plant must be (A, B, C), or an object with attributes A, B and C")
    A, B, C = (finite_array(block, name) for block, name in zip(plant, "ABC", strict=False))
    A, B, C = np.atleast_2d(A), B[:, None] if B.ndim == 1 else B, np.atleast_2d(C)
    if not A.ndim == B.ndim == C.ndim == 2 or not len(A) == A.shape[1] == len(B) == C.shape[1]:
        raise ValueError(
            f"A, B and C must have shapes (n, n), (n, m) and (p, n), "
            f"not {A.shape}, {B.shape} and {C.shape}"
        )
    direct = plant[3] if len(plant) == 4 and np.any(plant[3]) else 0
    return Plant(A, 0 * A[0], B, 0 * A[0], C, D22=direct)


def _numeric(value: ArrayLike, name: str) -> Matrix:
    if np.iscomplexobj(value):
        return finite_array(np.real(value), name) + 1j * finite_array(np.imag(value), name)
    return finite_array(value, name)


def _parameters(x: ArrayLike, size: int) -> Array:
    flat = as_floats(x, "x").ravel()
    if len(flat) != size:
        raise ValueError(f"x must have {size} entries, not {len(flat)}")
    return flat
