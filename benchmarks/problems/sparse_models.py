"""Metabolic networks and Netlib polytopes, read from a folder of .npz files."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

# From the range of each variable by HiGHS, then a rank.
DIMENSIONS = {
    "cardiac_mit": 12, "e_coli_core": 24, "iLJ478": 59, "iIT341": 65, "iSB619": 83, "iHN637": 88,
    "Aci_D21": 103, "iAB_RBC_283": 130, "iJR904": 232, "iJO1366": 582, "afiro": 24, "blend": 40,
    "adlittle": 82, "agg": 88, "degen2": 138, "israel": 142, "etamacro": 335, "25fv47": 1056,
}  # fmt: skip


def load(path: Path) -> dict[str, Any]:
    """The arguments of `Polytope.from_bounds`."""
    with np.load(path) as file:

        def rows(key: str) -> Any:
            parts = tuple(file[f"{key}_{part}"] for part in ("data", "indices", "indptr"))
            return sparse.csr_array(parts, shape=tuple(file[f"{key}_shape"]))

        model = {name: file[name] for name in ("lower", "upper", "b_eq")} | {"A_eq": rows("eq")}
        return model | ({"A": rows("ub"), "b": file["b_ub"]} if "b_ub" in file else {})


def disguised(model: dict[str, Any], rng: np.random.Generator) -> dict[str, Any]:
    """The same body with its variables shuffled, each in a unit from 1e-2 to 1e2."""
    order = rng.permutation(len(model["lower"]))
    units = 10 ** rng.uniform(-2, 2, len(model["lower"]))
    bounds = {name: model[name][order] * units for name in ("lower", "upper")}
    rows = {
        name: model[name][:, order] @ sparse.diags(1 / units)
        for name in model.keys() & {"A", "A_eq"}
    }
    return model | bounds | rows


def violation(model: dict[str, Any], points: np.ndarray) -> float:
    """The most by which a point misses a constraint."""
    misses = [model["lower"] - points, points - model["upper"]]
    misses.append(np.abs((model["A_eq"] @ points.T).T - model["b_eq"]))
    if "A" in model:
        misses.append((model["A"] @ points.T).T - model["b"])
    return max(float(miss.max(initial=0.0)) for miss in misses)
