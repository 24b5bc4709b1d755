"""Linear plants and controllers."""

import numbers
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cutplane._support.checks import Array, as_floats, finite_array, whole_number


class System(NamedTuple):
    A: Array
    B: Array
    C: Array
    D: Array


class Controller(NamedTuple):
    """The controller ``z' = A z + B y``, ``u = C z + D y``. The loop closes with a plus sign.

    Attributes
    ----------
    A, B, C, D : ndarray
        For static feedback, D is the gain and the rest are empty.
    """

    A: Array
    B: Array
    C: Array
    D: Array

    def to_control(self, dt: float = 0) -> Any:
        """Convert to python-control's ``StateSpace``.

        Parameters
        ----------
        dt : float, optional
            The sampling time; 0 for continuous time.
        """
        try:
            import control
        except ImportError:
            raise ImportError("this needs python-control: install the `control` extra") from None
        return control.ss(*self, dt)


class Plant:
    """A plant with disturbances w, controls u, errors z and measurements y::

        x' = A x + B1 w + B u,   z = C1 x + D11 w + D12 u,   y = C x + D21 w + D22 u.

    Parameters
    ----------
    A, B1, B, C1, C : array_like
        A vector is one column of B1 or B, or one row of C1 or C.
    D11, D12, D21, D22 : array_like, optional
    dt : float, optional
        If positive, time is discrete, and x' is the next state.

    Examples
    --------
    >>> applications.Plant([[0, 1], [0, 0]], [0, 1], [0, 1], np.eye(2), np.eye(2), D12=[0, 1])
    Plant(states=2, w=1, u=1, z=2, y=2, dt=0)
    """

    def __init__(
        self,
        A: ArrayLike,
        B1: ArrayLike,
        B: ArrayLike,
        C1: ArrayLike,
        C: ArrayLike,
        D11: ArrayLike = 0,
        D12: ArrayLike = 0,
        D21: ArrayLike = 0,
        D22: ArrayLike = 0,
        dt: float = 0,
    ) -> None:
        self.A = np.atleast_2d(finite_array(A, "A"))
        if self.A.ndim != 2 or len(self.A) != self.A.shape[1]:
            raise ValueError(f"A must be square, but has shape {self.A.shape}")
        n = len(self.A)
        self.B1, self.B = _block(B1, "B1", n, -1), _block(B, "B", n, -1)
        self.C1, self.C = _block(C1, "C1", -1, n), _block(C, "C", -1, n)
        w, u, z, y = self.B1.shape[1], self.B.shape[1], len(self.C1), len(self.C)
        self.D11, self.D12 = _block(D11, "D11", z, w), _block(D12, "D12", z, u)
        self.D21, self.D22 = _block(D21, "D21", y, w), _block(D22, "D22", y, u)
        self.dt = sampling_time(dt)

    @classmethod
    def from_control(cls, system: Any, nmeas: int, ncon: int) -> "Plant":
        """Partition a python-control system, as its ``hinfsyn`` does.

        Parameters
        ----------
        system : StateSpace or TransferFunction
        nmeas, ncon : int
            Its last `nmeas` outputs are the measurements, and its last `ncon` inputs the controls.
        """
        system = system if hasattr(system, "A") or not hasattr(system, "to_ss") else system.to_ss()
        if not all(hasattr(system, name) for name in "ABCD"):
            raise TypeError(f"expected a state-space system, not {type(system).__name__}")
        B, C, D = (np.atleast_2d(getattr(system, name)) for name in "BCD")
        z, w = len(C) - whole_number(nmeas, "nmeas"), B.shape[1] - whole_number(ncon, "ncon")
        if z < 1 or w < 1:
            raise ValueError(
                f"nmeas={nmeas} and ncon={ncon} leave no error or no disturbance among the "
                f"{len(C)} outputs and {B.shape[1]} inputs"
            )
        blocks = B[:, :w], B[:, w:], C[:z], C[z:], D[:z, :w], D[:z, w:], D[z:, :w], D[z:, w:]
        return cls(system.A, *blocks, dt=getattr(system, "dt", 0))

    def __repr__(self) -> str:
        (z, w), (y, u) = self.D11.shape, self.D22.shape
        return f"Plant(states={len(self.A)}, w={w}, u={u}, z={z}, y={y}, dt={self.dt:g})"


def as_plant(plant: Any, nmeas: int | None, ncon: int | None) -> Plant:
    """A python-control system is partitioned by the counts."""
    if isinstance(plant, Plant):
        return plant
    if nmeas is None or ncon is None:
        raise TypeError(
            "a plant must be a Plant, or a system given with nmeas and ncon, as for "
            "Plant.from_control"
        )
    return Plant.from_control(plant, nmeas, ncon)


def split(entries: Array, u: int, y: int) -> Controller:
    """From the matrix [[D, C], [B, A]], with u controls and y measurements."""
    return Controller(entries[u:, y:], entries[u:, :y], entries[:u, y:], entries[:u, :y])


def augmented(plant: Plant, order: int) -> Plant:
    """A controller with states is static feedback on the plant with as many integrators."""
    states, below, beside = (0, order), [(0, order), (0, 0)], [(0, 0), (0, order)]
    B, C = np.pad(plant.B, states), np.pad(plant.C, states)
    B[len(plant.A) :, plant.B.shape[1] :] = C[len(plant.C) :, len(plant.A) :] = np.eye(order)
    A, B1, C1 = np.pad(plant.A, states), np.pad(plant.B1, below), np.pad(plant.C1, beside)
    direct = np.pad(plant.D12, beside), np.pad(plant.D21, below), np.pad(plant.D22, states)
    return Plant(A, B1, B, C1, C, plant.D11, *direct, plant.dt)


def sampling_time(dt: Any) -> float:
    """python-control's None means continuous time here, and its True an unknown period."""
    if dt is not None and not (isinstance(dt, numbers.Real) and 0 <= float(dt) < np.inf):
        raise ValueError(f"dt must be 0 or a positive sampling time, not {dt!r}")
    return True if dt is True else float(dt or 0)


def _block(value: ArrayLike, name: str, rows: int, columns: int) -> Array:
    """A size of -1 is free. A scalar 0 stands for zeros of any shape."""
    block = finite_array(value, name)
    if min(rows, columns) > 0 and not as_floats(value, name).ndim and not block.any():
        return np.zeros((rows, columns))
    if block.ndim == 1:
        is_column = (columns == -1 and rows > 1) or columns == 1
        block = block[:, None] if is_column else block[None]
    if block.ndim != 2 or rows not in (-1, len(block)) or columns not in (-1, block.shape[1]):
        wanted = ", ".join("any" if size < 0 else str(size) for size in (rows, columns))
        raise ValueError(f"{name} must have shape ({wanted}), but has shape {np.shape(value)}")
    return block
