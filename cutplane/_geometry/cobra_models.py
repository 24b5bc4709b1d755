"""The flux polytope of a metabolic model, read through cobra's attributes alone."""

from typing import Any

import numpy as np
from scipy import sparse

from cutplane._geometry.inputs import split_rows


def flux_polytope(model: Any) -> dict[str, Any]:
    """The arguments of `Polytope.from_bounds`."""
    if not hasattr(model, "reactions"):
        raise TypeError(f"model must be a cobra Model, not {type(model).__name__}")
    reactions = list(model.reactions)
    rows: dict[Any, dict[int, float]] = {}
    for column, reaction in enumerate(reactions):
        for metabolite, coefficient in reaction.metabolites.items():
            rows.setdefault(getattr(metabolite, "id", metabolite), {})[column] = coefficient
    limits = dict.fromkeys(rows, (0.0, 0.0))
    for constraint in getattr(model, "constraints", ()):
        if constraint.name not in rows:
            rows[constraint.name] = _on_fluxes(constraint, reactions)
        low, high = constraint.lb, constraint.ub
        limits[constraint.name] = -np.inf if low is None else low, np.inf if high is None else high
    matrix = sparse.lil_array((len(rows), len(reactions)))
    for number, row in enumerate(rows.values()):
        matrix[[number] * len(row), list(row)] = list(row.values())
    low, high = np.array([limits[name] for name in rows], dtype=float).reshape(-1, 2).T
    return {
        "lower": [reaction.lower_bound for reaction in reactions],
        "upper": [reaction.upper_bound for reaction in reactions],
        "names": [reaction.id for reaction in reactions],
        **split_rows(sparse.csr_array(matrix), low, high),
    }


def _on_fluxes(constraint: Any, reactions: list[Any]) -> dict[int, float]:
    """A constraint that the user added. Leaving it out would sample another set."""
    terms = dict(constraint.get_linear_coefficients(constraint.variables))
    row = {}
    for column, reaction in enumerate(reactions):
        forward = terms.pop(reaction.forward_variable, 0.0)
        if forward != -terms.pop(reaction.reverse_variable, 0.0):
            terms[reaction.forward_variable] = 1.0
        elif forward:
            row[column] = float(forward)
    if strays := [variable.name for variable, value in terms.items() if value]:
        raise ValueError(
            f"the model's constraint {constraint.name!r} involves {strays[0]!r} other than as a "
            "net flux, so it does not describe a polytope of fluxes"
        )
    return row
