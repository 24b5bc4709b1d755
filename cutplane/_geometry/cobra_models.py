"""The flux polytope of a metabolic model: the linear program that cobra would solve.

cobra splits each flux in two, v = forward - reverse, and the program may treat the halves
differently. So a row is a linear function of the fluxes, plus multiples of some reverse halves,
and those are eliminated.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cutplane._geometry.inputs import split_rows

# Each flux that enters a row by its absolute value doubles the number of facets.
_MAX_ABSOLUTE_VALUES = 14


class _Row(NamedTuple):
    name: str
    terms: dict[Any, float]
    low: float
    high: float


class _Flux(NamedTuple):
    name: str
    forward: Any
    reverse: Any


def flux_polytope(model: Any) -> dict[str, Any]:
    """The arguments of `Polytope.from_bounds`."""
    if not hasattr(model, "reactions"):
        raise TypeError(f"model must be a cobra Model, not {type(model).__name__}")
    fluxes, limits, rows = (_solver_program if hasattr(model, "variables") else _network)(model)
    halves = {half for flux in fluxes for half in flux[1:]}
    used = {variable for row in rows for variable in row.terms}
    helpers = [variable for variable in limits if variable in used and variable not in halves]
    rows = [row for row in rows if not _became_a_bound(row, halves, limits)]
    columns = {flux.forward: column for column, flux in enumerate(fluxes)}
    columns |= {helper: len(fluxes) + k for k, helper in enumerate(helpers)}
    elimination = _Elimination(fluxes, limits, columns)
    rows = [new for row in rows for new in elimination.rows_for(row)]
    entries = [(i, j, value) for i, row in enumerate(rows) for j, value in row.terms.items()]
    table = np.array(entries).reshape(-1, 3).T
    matrix = sparse.csr_array((table[2], table[:2].astype(int)), (len(rows), len(columns)))
    low, high = np.array([row[2:] for row in rows], dtype=float).reshape(-1, 2).T
    ranges = [_range(limits[flux.forward], limits[flux.reverse]) for flux in fluxes]
    lower, upper = np.array(ranges + [limits[helper] for helper in helpers]).reshape(-1, 2).T
    names = [variable.name for variable in (*fluxes, *helpers)]
    return {"lower": lower, "upper": upper, "names": names, **split_rows(matrix, low, high)}


def _solver_program(model: Any) -> tuple[list[_Flux], dict[Any, list[float]], list[_Row]]:
    limits = {variable: _limits(variable) for variable in model.variables}
    for variable in limits:
        if variable.type != "continuous":
            raise ValueError(
                f"the model's variable {variable.name!r} is {variable.type}, "
                "so the model does not describe a polytope"
            )
    try:
        fluxes = [_Flux(r.id, r.forward_variable, r.reverse_variable) for r in model.reactions]
    except KeyError as error:
        raise ValueError(f"the model's solver has lost the variable {error}") from None
    return fluxes, limits, [_row(constraint) for constraint in model.constraints]


def _network(model: Any) -> tuple[list[_Flux], dict[Any, list[float]], list[_Row]]:
    """The same for an object that has reactions but no solver."""
    fluxes, limits, rows = [], {}, dict[str, _Row]()
    for reaction in model.reactions:
        halves = (getattr(reaction, f"{way}_variable", object()) for way in ("forward", "reverse"))
        fluxes.append(flux := _Flux(reaction.id, *halves))
        low, high = reaction.lower_bound, reaction.upper_bound
        limits[flux.forward] = [max(low, 0), max(high, 0)]
        limits[flux.reverse] = [max(-high, 0), max(-low, 0)]
        for metabolite, amount in reaction.metabolites.items():
            name = getattr(metabolite, "id", metabolite)
            terms = rows.setdefault(name, _Row(name, {}, 0.0, 0.0)).terms
            terms[flux.forward], terms[flux.reverse] = amount, -amount
    for constraint in getattr(model, "constraints", ()):
        if (name := constraint.name) in rows:
            rows[name] = _Row(name, rows[name].terms, *_limits(constraint))
        else:
            rows[name] = _row(constraint)
    if strays := [key for row in rows.values() for key in row.terms if key not in limits]:
        raise ValueError(f"the model's variable {strays[0].name!r} is not part of a net flux")
    return fluxes, limits, list(rows.values())


def _row(constraint: Any) -> _Row:
    if not getattr(constraint, "is_Linear", True) or getattr(
        constraint, "indicator_variable", None
    ):
        raise ValueError(f"the model's constraint {constraint.name!r} is not linear")
    terms = constraint.get_linear_coefficients(constraint.variables)
    nonzero = {variable: float(value) for variable, value in terms.items() if value}
    return _Row(constraint.name, nonzero, *_limits(constraint))


def _limits(item: Any) -> list[float]:
    low, high = item.lb, item.ub
    return [-math.inf if low is None else float(low), math.inf if high is None else float(high)]


def _range(forward: list[float], reverse: list[float]) -> list[float]:
    return [forward[0] - reverse[1], forward[1] - reverse[0]]


def _became_a_bound(row: _Row, halves: set[Any], limits: dict[Any, list[float]]) -> bool:
    if len(row.terms) != 1 or not halves.issuperset(row.terms):
        return False
    [(half, factor)] = row.terms.items()
    low, high = (row.low / factor, row.high / factor)[:: 1 if factor > 0 else -1]
    low, high = max(limits[half][0], low), min(limits[half][1], high)
    if low > high:
        raise ValueError(
            f"the model's constraint {row.name!r} conflicts with its variable's bounds"
        )
    limits[half] = [low, high]
    return True


class _Elimination:
    """Given its flux v, a reverse half is at least max(its lower limit, forward's - v), and at most
    the like. If every row gains from the same end, it can be put there. A row that holds such a
    maximum is one row for each choice of its terms.
    """

    def __init__(
        self, fluxes: list[_Flux], limits: dict[Any, list[float]], columns: dict[Any, int]
    ) -> None:
        self._limits, self._columns = limits, columns
        self._flux_of = {half: flux for flux in fluxes for half in flux[1:]}
        self._ends: dict[str, int] = {}

    def rows_for(self, row: _Row) -> Iterator[_Row]:
        """The same row over the columns of the polytope."""
        net = {
            self._columns[key]: value for key, value in row.terms.items() if key in self._columns
        }
        choices = []
        uneven = self._uneven(row)
        if uneven:
            row = self._without_idle_sides(row)
        if (row.low, row.high) == (-math.inf, math.inf):
            return
        for flux, factor in uneven.items():
            column, pieces = self._columns[flux.forward], self._pieces(row, flux, factor)
            choices.append([(column, factor * slope, factor * level) for slope, level in pieces])
        if (count := sum(len(pieces) > 1 for pieces in choices)) > _MAX_ABSOLUTE_VALUES:
            raise ValueError(
                f"the model's constraint {row.name!r} limits the absolute values of {count} "
                f"reversible fluxes, which takes 2^{count} rows; fix the directions of all but "
                f"{_MAX_ABSOLUTE_VALUES} by their bounds, or state it on the net flux"
            )
        for chosen in itertools.product(*choices):
            terms = net | {column: net.get(column, 0.0) + slope for column, slope, _ in chosen}
            level = math.fsum(piece[2] for piece in chosen)
            yield _Row(row.name, terms, row.low - level, row.high - level)

    def _uneven(self, row: _Row) -> dict[_Flux, float]:
        """The multiples of reverse halves that are left once the net fluxes are taken out."""
        fluxes = (self._flux_of[key] for key in row.terms if key in self._flux_of)
        factors = {flux: sum(row.terms.get(half, 0.0) for half in flux[1:]) for flux in fluxes}
        return {flux: factor for flux, factor in factors.items() if factor}

    def _without_idle_sides(self, row: _Row) -> _Row:
        """A total flux is often written as 0 <= total <= cap, and the first side says nothing."""
        ends = [
            sorted(value * end for end in self._limits[key]) for key, value in row.terms.items()
        ]
        least, most = (sum(side) for side in zip(*ends, strict=True))
        low = row.low if least < row.low else -math.inf
        high = row.high if most > row.high else math.inf
        return row._replace(low=low, high=high)

    def _pieces(self, row: _Row, flux: _Flux, factor: float) -> list[tuple[float, float]]:
        """The reverse half, as slope v + level."""
        forward, reverse = self._limits[flux.forward], self._limits[flux.reverse]
        if reverse[0] >= reverse[1]:
            return [(0.0, reverse[0])]
        if forward[0] >= forward[1]:
            return [(-1.0, forward[0])]
        end = int((factor > 0) == (row.high == math.inf))
        if math.isfinite(row.high - row.low) or self._ends.setdefault(flux.name, end) != end:
            raise ValueError(
                f"the model's constraint {row.name!r} limits the two directions of "
                f"{flux.name!r} from both sides, and not as a net flux, so it does not "
                "describe a polytope of fluxes"
            )
        pieces = [(0.0, reverse[end]), (-1.0, forward[end])]
        return [piece for piece in pieces if math.isfinite(piece[1])]
