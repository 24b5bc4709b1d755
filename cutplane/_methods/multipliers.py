"""The prices of a problem's rows, from the proof of its lower bound."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from cutplane._errors import PrecisionError
from cutplane._geometry.bodies import survey_of
from cutplane._geometry.matrices import row_lengths
from cutplane._methods.duality import Bound, proved
from cutplane._methods.master import lowest
from cutplane._methods.record import Record
from cutplane._support.checks import Array


class Multipliers(NamedTuple):
    inequalities: Array
    equalities: Array
    sources: Array  # of cuts, as in `Record.cuts`


def multipliers_of(record: Record, bound: Bound) -> Multipliers:
    A, b, _, b_eq = survey_of(record.domain.body).stated
    sizes = len(b), len(b_eq), len(record.cuts)
    if record.integers is not None or not np.isfinite(bound.value) or bound.forces is None:
        return Multipliers(*(np.full(size, np.nan) for size in sizes))
    assert bound.pressures is not None
    lengths = row_lengths(A)
    sources = np.array([record.cut_origins[cut][0] for cut in bound.forces.cuts], dtype=int)
    return Multipliers(
        bound.pressures / np.where(lengths > 0, lengths, 1.0),
        bound.forces.equalities,
        np.bincount(sources, bound.forces.shares, sizes[2]),
    )


def with_forces(record: Record) -> Bound:
    """The record's bound. If the centre of gravity has found it, the master's prices are added."""
    bound, domain = record.bound, record.domain
    if bound.forces is not None or not (record.is_feasible and np.isfinite(bound.value)):
        return bound
    box, gap = domain.box, max(record.value - bound.value, record.tolerance)
    while box.can_grow and not box.holds(record.x):
        box = box.grown()
    with suppress(PrecisionError):
        least = lowest(record.model, record.x, domain.sides(box), gap)
        own = proved(record.model, least.multipliers, record.x, bound.value)
        if own.value >= min(bound.value, record.value - record.tolerance):
            return own
        if own.forces is not None:  # any cut may have a part in the bound that stands
            cuts = np.arange(len(record.cut_origins))
            shares = np.bincount(own.forces.cuts, own.forces.shares, len(cuts))
            forces = own.forces._replace(cuts=cuts, shares=shares)
            return bound._replace(pressures=own.pressures, forces=forces)
    return bound
