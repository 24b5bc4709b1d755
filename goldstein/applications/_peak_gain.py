"""The largest singular value of a stable system over all frequencies, and where it peaks.

An optimiser hunts for this function's errors, so no eigenvalue is tested for lying on the axis.
The level-set test (Boyd and Balakrishnan; Bruinsma and Steinbuch) only proposes frequencies, as do
the poles. Every gain is evaluated directly, and the best is polished to a local maximum.
"""

import math

import numpy as np
from scipy.linalg import eigvals, lapack
from scipy.optimize import brentq

from cutplane._support.checks import Array
from goldstein.applications._plants import System

# The level is tested this far above the best gain.
_ABOVE = 1e-9
# With a level this close to the gain at infinity, the Hamiltonian would lose its digits.
_NEAR_FEEDTHROUGH = 1.01
# Rounding cannot move an eigenvalue from the axis to beyond this angle.
_FAR_FROM_AXIS = 0.3
_MAX_POLES, _MAX_LEVELS = 30, 40


def peak_gain(system: System, poles: Array, discrete: bool) -> tuple[float, complex]:
    """The gain, and the s or z at which it is reached; s may be infinite."""
    if discrete:
        gain, frequency = _peak(balanced(_bilinear(balanced(system))), (poles - 1) / (poles + 1))
        return gain, complex(np.exp(2j * math.atan(frequency)))
    gain, frequency = _peak(balanced(system), poles)
    return gain, complex(0.0, frequency)


def gains(system: System, points: Array) -> Array:
    """The largest singular value at each s or z."""
    A, B, C, D = system
    responses = C @ np.linalg.solve(points[:, None, None] * np.eye(len(A)) - A, B[None]) + D
    if min(D.shape) == 1:
        return np.linalg.norm(responses, axis=(1, 2))
    return np.linalg.svd(responses, compute_uv=False)[:, 0]


def balanced(system: System) -> System:
    """The same system, with its states scaled by powers of 2 to even out rows and columns."""
    A, B, C, D = system
    whole = np.zeros((len(A) + 1,) * 2)
    whole[:-1, :-1], whole[:-1, -1], whole[-1, :-1] = abs(A), abs(B).max(axis=1), abs(C).max(axis=0)
    whole.flat[:: len(A) + 2] = 0.0
    scales = lapack.dgebal(whole, scale=1, permute=0)[3]
    scales = scales[:-1] / scales[-1]
    return System(A * scales / scales[:, None], B / scales[:, None], C * scales, D)


def _bilinear(system: System) -> System:
    """The continuous system whose gain at w is this discrete one's at the angle 2 atan(w)."""
    A, B, C, D = system
    inverse = np.linalg.inv(A + np.eye(len(A)))
    return System(inverse @ (A - np.eye(len(A))), 2 * inverse @ B, C @ inverse, D - C @ inverse @ B)


def _peak(system: System, poles: Array) -> tuple[float, float]:
    is_real = not any(map(np.iscomplexobj, system))
    poles = poles[poles.imag >= 0] if is_real else poles
    poles = poles[np.argsort(poles.real / np.abs(poles))[-_MAX_POLES:]]
    sizes = np.abs(poles)
    proposed = np.r_[poles.imag, sizes, sizes.min() / 3, 3 * sizes.max(), 30 * sizes.max()]
    direct = float(np.linalg.svd(system.D, compute_uv=False)[0]) if system.D.any() else 0.0
    gain, frequency = direct, math.inf
    for level in range(_MAX_LEVELS):
        known = [0.0] if frequency == math.inf else [0.0, frequency]
        ends = np.unique(np.append(np.abs(proposed) if is_real else proposed, known))
        means = np.sqrt(np.abs(ends[:-1] * ends[1:])) * np.sign(ends[1:])
        # Crossings may be decades apart.
        middles = np.where(ends[:-1] * ends[1:] > 0, means, (ends[:-1] + ends[1:]) / 2)
        grid = np.unique(np.concatenate([ends, middles, [2 * ends[-1]]]))
        values = gains(system, 1j * grid)
        if values[best := int(values.argmax())] > gain * (1 + _ABOVE / 2):
            gain, frequency = _polished(system, grid, best, float(values[best]))
        elif level or not gain:
            break
        proposed = _crossings(system, gain * (1 + _ABOVE), direct)
    return gain, frequency


def _crossings(system: System, level: float, direct: float) -> Array:
    """Frequencies among which are all those where `level` is a singular value."""
    A, B, C, D = system
    B, C, D = B / math.sqrt(level), C / math.sqrt(level), D / level
    n, (p, m) = len(A), D.shape
    pencil = np.zeros((2 * n + m + p,) * 2, dtype=np.result_type(*system))
    states, ports = slice(0, 2 * n), slice(2 * n, None)
    x, q, u, v = slice(0, n), slice(n, 2 * n), slice(2 * n, 2 * n + m), slice(2 * n + m, None)
    pencil[x, x], pencil[x, u], pencil[q, q], pencil[q, v] = A, B, -A.conj().T, -C.conj().T
    pencil[u, q], pencil[u, v], pencil[v, x], pencil[v, u] = B.conj().T, D.conj().T, C, D
    pencil[ports, ports] -= np.eye(m + p)
    if level > _NEAR_FEEDTHROUGH * direct:
        coupling = np.linalg.solve(pencil[ports, ports], pencil[ports, states])
        roots = np.linalg.eigvals(pencil[states, states] - pencil[states, ports] @ coupling)
    else:
        roots = eigvals(pencil, np.diag(np.arange(len(pencil)) < 2 * n), check_finite=False)
        roots = roots[np.abs(roots) < 1e100]
    sizes = np.abs(roots)
    near = np.abs(roots.real) <= _FAR_FROM_AXIS * sizes + 1e-7 * np.abs(A).max()
    found = np.where(roots.imag == 0, sizes, roots.imag)[near]
    return found if np.iscomplexobj(pencil) else found[found > 0]


def _polished(system: System, grid: Array, best: int, gain: float) -> tuple[float, float]:
    """A local maximum beside grid[best], whose neighbours are lower."""
    here = float(grid[best])
    if here == 0 and not best:  # the gain is even in w
        return gain, here
    rise = _gain_and_slope(system, here)[1]
    # Next-door frequencies may be copies of this one, so the bracket skips them.
    others = grid[(grid - here) * rise > 1e-12 * abs(here * rise)]
    beyond = here + 9 * abs(here) * np.sign(rise)
    probe = there = float(others[0 if rise > 0 else -1]) if len(others) else beyond
    for _ in range(_MAX_LEVELS):
        value, slope = _gain_and_slope(system, probe)
        if slope * rise < 0:
            tight = {"xtol": 1e-300, "rtol": 1e-10, "disp": False}
            top = brentq(lambda w: _gain_and_slope(system, w)[1], here, probe, **tight)
            value = _gain_and_slope(system, top)[0]
            return (value, top) if value >= gain * (1 - 1e-14) else (gain, here)
        if value > gain:
            gain, here = value, probe
        else:
            there = probe
        if abs(there - here) <= 1e-9 * abs(here):
            break
        probe = (here + there) / 2
    return gain, here


def _gain_and_slope(system: System, frequency: float) -> tuple[float, float]:
    A, B, C, D = system
    shifted = -A.astype(complex)
    shifted.flat[:: len(A) + 1] += 1j * frequency
    factors, pivots, states, _ = lapack.zgesv(shifted, B)
    left, singular, right, _ = lapack.zgesdd(C @ states + D, full_matrices=0)
    again = lapack.zgetrs(factors, pivots, states @ right[0].conj())[0]
    return float(singular[0]), float((left[:, 0].conj() @ C @ again).imag)
