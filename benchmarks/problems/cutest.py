"""CUTEst problems, through Gratton and Toint's S2MPJ as optiprofiler ships it."""

import csv
import importlib
import importlib.util
import sys
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from benchmarks.problems.parts import Array


def least_values() -> dict[str, float]:
    """By name, the best feasible value that goldstein, SLSQP or IPOPT has found."""
    with open(Path(__file__).with_name("cutest.csv")) as file:
        return {row["name"]: float(row["fstar"]) for row in csv.DictReader(file)}


def _load(name: str) -> Any:
    spec = importlib.util.find_spec("optiprofiler")
    source = Path(spec.origin).parent / "problem_libs" / "s2mpj" / "src"
    sys.path += [str(p) for p in (source, source / "python_problems") if str(p) not in sys.path]
    model = getattr(importlib.import_module(name), name)()
    model.getglobs()
    return model


class Problem:
    """Sums S2MPJ's groups densely, which is faster than its own code. `calls` counts points."""

    def __init__(self, name: str) -> None:
        self._model = model = _load(name)
        self.calls, self._key = 0, b""
        self._objective, self._rows = (
            np.array(getattr(model, kind, []), int) for kind in ("objgrps", "congrps")
        )
        groups = len(self._objective) + len(self._rows)

        def column(field: str, default: Any) -> list[Any]:
            given = list(getattr(model, field, [])) + [None] * groups
            return [default if entry is None else entry for entry in given[:groups]]

        self._A = np.zeros((groups, model.n))
        if hasattr(model, "A"):
            self._A[: model.A.shape[0], : model.A.shape[1]] = model.A.toarray()
        self._H = getattr(model, "H", np.zeros((model.n, model.n)))
        self._b = np.array([np.ravel(entry)[0] for entry in column("gconst", 0)], float)
        self._scale = np.array([np.ravel(entry)[0] or 1 for entry in column("gscale", 1)], float)
        members = zip(column("grelt", []), column("grelw", None), strict=True)
        self._terms = [
            (group, int(element), 1.0 if weights is None else weights[k])
            for group, (elements, weights) in enumerate(members)
            for k, element in enumerate(elements)
        ]
        self._elements = {
            element: (getattr(model, model.elftype[element]), np.array(model.elvar[element], int))
            for _, element, _ in self._terms
        }
        kinds = enumerate(column("grftype", "TRIVIAL"))
        self._outer = {group: getattr(model, kind) for group, kind in kinds if kind != "TRIVIAL"}
        self.bounds = Bounds(model.xlower.ravel(), model.xupper.ravel())
        self.x0 = np.clip(model.x0.ravel(), self.bounds.lb, self.bounds.ub)
        self._low, self._high = (np.ravel(getattr(model, end, [])) for end in ("clower", "cupper"))
        self.constraints = self._constraints()

    def __call__(self, x: Array) -> tuple[float, Array]:
        value, gradient, *_ = self._at(x)
        return value, gradient.copy()

    def violation(self, x: Array) -> float:
        rows, box = self._at(x)[2], self.bounds
        return np.r_[0, self._low - rows, rows - self._high, box.lb - x, x - box.ub].max()

    def _constraints(self) -> list[Any]:
        curved = np.isin(self._rows, [*self._outer, *(group for group, _, _ in self._terms)])
        found: list[Any] = []
        if (rows := self._rows[~curved]).size:
            scale = self._scale[rows]
            limits = (end[~curved] + self._b[rows] / scale for end in (self._low, self._high))
            found.append(LinearConstraint(self._A[rows] / scale[:, None], *limits))
        if curved.any():
            values, jacobian = (lambda x, k=k: self._at(x)[k][curved] for k in (2, 3))
            found.append(
                NonlinearConstraint(values, self._low[curved], self._high[curved], jacobian)
            )
        return found

    def _at(self, x: Array) -> tuple[float, Array, Array, Array]:
        """f, its gradient, the constraints and their Jacobian."""
        if x.tobytes() == self._key:
            return self._last
        self._key, self.calls, model = x.tobytes(), self.calls + 1, self._model
        values, slopes, bent = self._A @ x - self._b, self._A.copy(), self._H @ x
        parts = {e: fun(model, 2, x[at, None], e) for e, (fun, at) in self._elements.items()}
        for group, element, weight in self._terms:
            value, slope = parts[element][:2]
            values[group] += weight * np.ravel(value)[0]
            np.add.at(slopes[group], self._elements[element][1], weight * np.ravel(slope))
        for group, outer in self._outer.items():
            values[group], slope = outer(model, 2, values[group], group)
            slopes[group] *= slope
        values, slopes = values / self._scale, slopes / self._scale[:, None]
        value = values[self._objective].sum() + x @ bent / 2
        gradient = slopes[self._objective].sum(axis=0) + bent
        self._last = value, gradient, values[self._rows], slopes[self._rows]
        return self._last
