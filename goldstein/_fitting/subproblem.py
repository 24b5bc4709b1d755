"""Minimise a sum of `Terms`: roughly by an interior-point method on its dual, and then exactly.

The dual has a variable u for each term, but only one equation for each entry of z.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from cutplane._support import quadratic_programs
from cutplane._support.checks import Array
from goldstein._evaluation.jacobians import dense, entries
from goldstein._fitting.interior_point import interior_point, positive_definite_factors
from goldstein._fitting.terms import Solution, Terms

# Up to this many terms PIQP's dense solver is the quicker. Beyond this many entries, PIQP would be
# slow, and it cannot be stopped on the way.
_DENSE_TERMS, _PIQP_ENTRIES = 60, 20_000
# Rows are held dense if this share of their entries are not 0, or they have this few columns.
_DENSE_SHARE, _DENSE_DIM = 0.05, 50
# A sparse system is made regular by this share of its diagonal, and its answer refined this often.
_REGULARISATION, _REFINEMENTS = 1e-11, 3


def minimise(terms: Terms, check_time: Callable[[], None] = lambda: None) -> Solution | None:
    """None if the solver fails. The terms must include some that keep z bounded."""
    count, dim = terms.rows.shape
    if dim <= _DENSE_DIM or entries(terms.rows).size > _DENSE_SHARE * count * dim:
        terms = terms._replace(rows=dense(terms.rows))
    if np.all(np.isinf(terms.low) & np.isinf(terms.high) & (terms.curvatures > 0)):
        return _polished(terms, Solution(np.zeros(dim), np.zeros(count), np.zeros(count, bool)))
    if (found := _roughly(terms, check_time)) is None:
        return None
    exact = _polished(terms, found)
    values = terms.offsets + terms.rows @ exact.z
    is_within = np.all(np.isfinite(terms.slopes(values)) | (np.abs(values) < 1e-9))
    rough = terms.total(found.z)
    return exact if is_within and terms.total(exact.z) <= rough + 1e-9 * (1 + abs(rough)) else found


def _roughly(terms: Terms, check_time: Callable[[], None]) -> Solution | None:
    # The u of a linear term has no room, so it only tilts the others.
    is_linear = terms.low == terms.high
    others, tilt = terms.take(~is_linear), np.where(is_linear, terms.low, 0.0) @ terms.rows
    slopes = terms.low.copy()
    if entries(terms.rows).size <= _PIQP_ENTRIES:
        z, slopes[~is_linear] = _by_piqp(others, tilt)
    else:
        z, slopes[~is_linear] = interior_point(others, tilt, check_time)
    if not (np.isfinite(z).all() and np.isfinite(slopes).all()):
        return None
    # Of a term's value and its slope's distance from a limit, one is 0 at the solution.
    room = np.minimum(slopes - terms.low, terms.high - slopes)
    values = terms.offsets + terms.rows @ z
    return Solution(z, slopes, (terms.curvatures == 0) & (np.abs(values) < room))


def _by_piqp(terms: Terms, tilt: Array) -> tuple[Array, Array]:
    diagonal = np.diag if len(terms.offsets) <= _DENSE_TERMS else sparse.diags_array
    result = quadratic_programs.solved(
        diagonal(terms.curvatures),
        -terms.offsets,
        equalities=(terms.rows.T, -tilt),
        bounds=(terms.low, terms.high),
        eps_abs=1e-10,
        eps_duality_gap_abs=1e-10,
        eps_rel=1e-11,
        eps_duality_gap_rel=1e-11,
        max_iter=60,
    )
    return -np.array(result.y), np.array(result.x)


def _polished(terms: Terms, found: Solution) -> Solution:
    """On the pieces that were found, the optimality conditions are linear. Solve those exactly."""
    values, kinks = terms.offsets + terms.rows @ found.z, found.is_at_kink
    is_curved = (terms.curvatures > 0) & (terms.low < values) & (values <= terms.high)
    slopes = np.where(kinks, found.slopes, np.nan_to_num(terms.slopes(values), posinf=0, neginf=0))
    solve = _sparse_conditions if sparse.issparse(terms.rows) else _dense_conditions
    correction, z = solve(terms.rows[is_curved], terms.rows[kinks]), found.z
    for _ in range(_REFINEMENTS):  # the normal equations lose digits, which later passes recover
        step, changes = correction(slopes @ terms.rows, values[kinks])
        z = z + step
        values = terms.offsets + terms.rows @ z
        slopes[is_curved] = values[is_curved]
        slopes[kinks] += changes
    return Solution(z, slopes, kinks)


# From the gradient and the tight terms' values, to a step in z and the changes of their slopes.
Correction = Callable[[Array, Array], tuple[Array, Array]]


def _dense_conditions(curved: Array, tight: Array) -> Correction:
    dim = curved.shape[1]
    left, sizes, right = np.empty((0, 0)), np.empty(0), np.eye(dim)
    if len(tight):
        left, sizes, right = linalg.svd(tight, full_matrices=len(tight) < dim, check_finite=False)
    rank = np.count_nonzero(sizes > 1e-11 * sizes[:1].sum())
    inverse, free = right[:rank].T / sizes[:rank] @ left[:, :rank].T, right[rank:].T
    reduced = curved @ free
    along_free = free @ np.linalg.pinv(reduced.T @ reduced, 1e-15, hermitian=True) @ free.T

    def correction(gradient: Array, misses: Array) -> tuple[Array, Array]:
        step = -inverse @ misses
        step -= along_free @ (gradient + curved @ step @ curved)
        return step, -(gradient + curved @ step @ curved) @ inverse

    return correction


def _sparse_conditions(curved: sparse.csr_array, tight: sparse.csr_array) -> Correction:
    hessian, dim = curved.T @ curved, curved.shape[1]
    scales = hessian.diagonal() + tight.power(2).sum(axis=0) + 1e-300
    corner = sparse.diags_array(np.full(tight.shape[0], -_REGULARISATION))
    hessian = hessian + sparse.diags_array(_REGULARISATION * scales)
    if tight.shape[0]:
        factors = splu(sparse.block_array([[hessian, tight.T], [tight, corner]], format="csc"))
    else:
        factors = positive_definite_factors(hessian)

    def correction(gradient: Array, misses: Array) -> tuple[Array, Array]:
        solution = factors.solve(-np.append(gradient, misses))
        return solution[:dim], solution[dim:]

    return correction
