"""Where the chains begin, and units and rows in which the factorisation is well conditioned."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cutplane._errors import PrecisionError
from cutplane._geometry.elimination import conditioned
from cutplane._geometry.matrices import Matrix
from cutplane._sampling.barrier import cholesky
from cutplane._sampling.barrier.pattern import analyse
from cutplane._sampling.barrier.standard_form import FAR, StandardForm, in_units
from cutplane._sampling.lanes import FEW_LANES, aligned
from cutplane._support.checks import Array
from cutplane._support.progress import Progress

_MAX_STEPS = 300
# A point that has moved this many times its slack, or its next step, has too few digits left.
_RESOLVED = 1e8
# A variable whose bounds are far, or infinite, is scaled as if they were this many widths away.
_WIDTHS = 300.0
# The barrier of a variable that the others determine keeps this weight.
_LEAST_WEIGHT = 0.02
# The relative errors that a projection may have on the way to the centre, and at it.
_ROUGH, _ACCURATE = 1e-4, 1e-8
# Rows that elimination shrinks to such a share are replaced. Each fills the factor more.
_SHARES = 1e-3, 1e-1, np.inf


class Centre(NamedTuple):
    form: StandardForm  # with w = 0 at the centre, and independent rows
    freedoms: Array
    caps: Array  # on the variables' scales


class _Projector:
    """Onto A w = 0, in the metric of the scales D."""

    def __init__(self, A: Matrix, D: Array) -> None:
        self._given = A
        self.recondition(D, _ROUGH)

    def recondition(self, D: Array, error: float) -> None:
        for share in _SHARES:
            self.A = conditioned(self._given, D, share)
            self._pattern = analyse(self.A, thorough=False)
            self._work = aligned(self.A.shape[0], FEW_LANES)
            self._L, self._Z = aligned(2, len(self._pattern.indices) + 1, FEW_LANES)
            if self._factorise(D) < error:
                return

    def rescale(self, D: Array) -> None:
        if not self._factorise(D) < _ROUGH:
            self.recondition(D, _ROUGH / 100)

    def normal_part(self, w: Array) -> Array:
        """Of each column of w, in the units of D."""
        out = np.zeros_like(self._D)
        cholesky.normal_part(self._pattern, self._D, self._L, w + out, self._work, out)
        return out

    def projected(self, w: Array) -> Array:
        for _ in range(3):
            w = w - self._D * self.normal_part(w)
        return w

    def freedoms(self) -> Array:
        out = np.empty_like(self._D)
        cholesky.freedoms(self._pattern, self._D, self._L, self._Z, out)
        return np.clip(out[:, 0], 0.0, 1.0)

    def _factorise(self, D: Array) -> float:
        """Returns the error of a projection: what a second one finds to remove."""
        self._D = np.repeat(D[:, None], FEW_LANES, axis=1)
        cholesky.factorise(self._pattern, self._D, self._L)
        w = self._D * np.random.default_rng(0).standard_normal(self._D.shape)
        left = self.normal_part(w - self._D * self.normal_part(w))
        return float(np.sqrt(np.sum(left**2) / FEW_LANES))


@np.errstate(all="ignore")  # a failure shows as NaN, and is checked for
def find_centre(form: StandardForm, dim: int, advance: Progress) -> Centre | Array:
    """Primal-dual Newton steps on the energy plus a barrier, weighted by the freedoms.

    Without the weights, the many bounds that repeat each other would push the centre aside.
    If the centre is too far off to be resolved from here, a point nearer to it is returned.
    """
    w, weights, rng = np.zeros(form.dim), np.ones(form.dim), np.random.default_rng(0)
    slacks, sides = np.array([-form.lower, form.upper]), np.array([[1.0], [-1.0]])
    duals, caps = 1 / slacks, _first_caps(form)
    projector = _Projector(form.A, np.minimum(slacks.min(axis=0), caps))
    for _ in range(_MAX_STEPS):
        D = ((duals / slacks).sum(axis=0) + form.stiffness + caps**-2) ** -0.5
        projector.rescale(D)
        descent = weights * (sides / slacks).sum(axis=0) - form.stiffness * w - form.slope
        # The other lanes measure how far each variable can move.
        trials = D[:, None] * rng.standard_normal((form.dim, FEW_LANES))
        trials[:, 0] = w + D**2 * descent
        trials = projector.projected(trials)
        step, wanted = trials[:, 0] - w, _WIDTHS * np.sqrt(np.mean(trials[:, 1:] ** 2, axis=1))
        if not np.isfinite(trials).all():
            break
        lacks_room = np.any((wanted > 30 * caps) | (wanted < D / 30))
        caps = np.clip(wanted, caps / _WIDTHS, None)
        dual_steps = (weights - duals * sides * step) / slacks - duals
        w = w + _damped(slacks, sides * step) * step
        duals = duals + _damped(duals, dual_steps) * dual_steps
        slacks = np.array([w - form.lower, form.upper - w])
        advance(1)
        detail = np.minimum(np.maximum(D, np.abs(step)), slacks.min(axis=0))
        if np.any(np.abs(w) > _RESOLVED * detail):
            return form.origin + form.basis @ w
        if (
            lacks_room
            or np.abs(step / D).max() > 0.3
            or np.abs(duals * slacks / weights - 1).max() > 0.3
        ):
            continue
        free = projector.freedoms()
        if np.abs(np.log((free + _LEAST_WEIGHT) / weights)).max() > 0.2:
            weights = np.sqrt(weights * (free + _LEAST_WEIGHT))
            continue
        D = np.minimum(D, slacks.min(axis=0))
        projector.recondition(D, _ACCURATE)
        if form.dim - projector.A.shape[0] != dim or D.max() > FAR / 1e6:
            break
        # A combination of the rows changes no density, and this one leaves no force at the centre.
        balance = projector.normal_part((D**2 * descent)[:, None])[:, 0] / D
        w = projector.projected(w[:, None])[:, 0]
        form = replace(form, A=projector.A, slope=form.slope + balance).shifted(w)
        return Centre(in_units(form, D), free, caps / D)
    raise no_centre()


def no_centre() -> PrecisionError:
    return PrecisionError(
        'the barrier walk found no centre of this body in float64; try method="coordinate"'
    )


def _first_caps(form: StandardForm) -> Array:
    """A guess: a variable can move about as far as the others in its rows."""
    sizes, terms = np.minimum(-form.lower, form.upper), abs(form.A).tocoo()
    sizes = np.minimum(sizes, form.stiffness**-0.5)
    for _ in range(4):
        least = np.full(terms.shape[0], np.inf)
        np.minimum.at(least, terms.row, terms.data * sizes[terms.col])
        np.minimum.at(sizes, terms.col, _WIDTHS * least[terms.row] / terms.data)
    return sizes


def _damped(values: Array, steps: Array) -> float:
    """The longest step, at most 1, that leaves a tenth of every value."""
    return 0.9 / max(0.9, float((-steps / values).max()))
