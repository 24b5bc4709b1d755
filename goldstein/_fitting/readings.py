"""The user's residuals as a fit takes them: in one order, weighted, and without the masked ones."""

from typing import Any

import numpy as np
from scipy import sparse

from cutplane._support.checks import Array, as_floats
from cutplane._support.labels import Axis
from goldstein._evaluation.constraints import checked_jacobian
from goldstein._evaluation.derivatives import Function, split_pair


class Readings:
    """The first answer sets the order and the mask. Another mask is a failed evaluation."""

    def __init__(self, sigma: Any = None) -> None:
        self._sigma, self._rows = sigma, Axis()
        self.is_used = np.zeros(0, dtype=bool)
        self._mask = np.zeros(0, dtype=bool)
        self._weights = np.ones(0)

    def wrapped(self, fun: Function, jac: Any) -> tuple[Function, Any]:
        """`jac` is a function, a scheme of differences, or None if `fun` gives both."""

        def both(x: Array, *args: Any) -> tuple[Array, Any]:
            values, rows = split_pair(fun(x, *args))
            return self._vector(values), self._jacobian(rows, x.size)

        def vector(x: Array, *args: Any) -> Array:
            return self._vector(fun(x, *args))

        def jacobian(x: Array, *args: Any) -> Any:
            if not len(self._mask):  # a journal has answered for `fun` so far
                vector(x, *args)
            return self._jacobian(jac(x, *args), x.size)

        return (both, None) if jac is None else (vector, jacobian if callable(jac) else jac)

    def in_full(self, vector: Array) -> Array:
        """With the entries that were left out in their places again, and masked."""
        if self.is_used.all():
            return vector
        full = np.ma.masked_all(len(self.is_used))
        full[self.is_used] = vector
        return full

    def _vector(self, answer: Any) -> Array:
        if hasattr(answer, "iloc") and answer.ndim == 1:
            answer = self._rows.aligned(answer, "the value of fun", 0)
        values = as_floats(answer, "the value of fun")
        mask = (
            np.ma.getmaskarray(answer)
            if np.ma.isMaskedArray(answer)
            else np.zeros(values.shape, bool)
        )
        if not values.size or len(self._mask) not in (0, values.size):
            before = f", but {len(self._mask)} before; their length must not change"
            raise ValueError(f"fun returned {values.size} entries{before * bool(len(self._mask))}")
        if not len(self._mask):
            self._begin(values, mask)
        is_changed = not np.array_equal(mask.ravel(), self._mask)
        return values.ravel()[self.is_used] * (np.nan if is_changed else self._weights)

    def _begin(self, values: Array, mask: Array) -> None:
        sigma = 1.0 if self._sigma is None else self._rows.aligned(self._sigma, "sigma", 0)
        try:
            is_left_out = mask | np.broadcast_to(np.ma.getmask(sigma), values.shape)
            sigmas = np.broadcast_to(as_floats(sigma, "sigma"), values.shape)[~is_left_out]
        except ValueError:
            raise ValueError(
                f"sigma must be one number, or one for each residual in the shape {values.shape}"
            ) from None
        if is_left_out.all():
            raise ValueError("every residual is masked")
        numbers = np.flatnonzero(~is_left_out)
        if len(wrong := np.flatnonzero(~((sigmas > 0) & (sigmas < np.inf)))):
            k = wrong[0]
            raise ValueError(
                f"sigma must be positive and finite, but entry {numbers[k]} is {sigmas[k]}"
            )
        if len(wrong := numbers[~np.isfinite(values[~is_left_out])]):
            raise ValueError(
                f"fun is NaN or inf at the starting point: residual {wrong[0]} is "
                f"{values.flat[wrong[0]]}. Check or mask the data at that index, or start where "
                "the model is finite"
            )
        self._mask, self.is_used, self._weights = mask.ravel(), ~is_left_out.ravel(), 1 / sigmas

    def _jacobian(self, rows: Any, dim: int) -> Any:
        if hasattr(rows, "iloc") and rows.ndim == 2:
            rows = self._rows.aligned(rows, "the jac of fun", 0)
        matrix = checked_jacobian(rows, len(self.is_used), dim, "fun")
        if not self.is_used.all():
            matrix = matrix[self.is_used]
        if sparse.issparse(matrix):
            return sparse.csr_array(sparse.diags_array(self._weights) @ matrix)
        return matrix * self._weights[:, None]
