"""Problems of fixed size, from the collections of Luksan and Vlcek."""

import numpy as np

from benchmarks.problems.parts import Answer, Array, largest, side, sum_of_magnitudes


def rosenbrock(x: Array) -> Answer:
    a, b = x
    r = b - a * a
    return 100 * r * r + (1 - a) ** 2, [-400 * a * r - 2 * (1 - a), 200 * r]


def cb2(x: Array) -> Answer:
    a, b = x
    e = 2 * np.exp(b - a)
    return largest(
        [a**2 + b**4, (2 - a) ** 2 + (2 - b) ** 2, e],
        [[2 * a, 4 * b**3], [2 * a - 4, 2 * b - 4], [-e, e]],
    )


def dem(x: Array) -> Answer:
    a, b = x
    return largest(
        [5 * a + b, b - 5 * a, a * a + b * b + 4 * b], [[5, 1], [-5, 1], [2 * a, 2 * b + 4]]
    )


def mifflin1(x: Array) -> Answer:
    r = x @ x - 1
    return -x[0] + 20 * max(r, 0), 40 * x * (r > 0) - [1, 0]


_RS_Q = np.array([[1, 1, 2, 1], [1, 1, 1, 1], [1, 2, 1, 2], [1, 1, 1, 0.0]])
_RS_L = np.array([[-5, -5, -21, 7], [1, -1, 1, -1], [-1, 0, 0, -1], [2, -1, 0, -1.0]])


def _penalised(v: Array, jac: Array) -> Answer:
    """v[0] + 10 max(0, v[1], v[2], ...)"""
    k = 1 + int(np.argmax(v[1:]))
    w = 10.0 * (v[k] > 0)
    return v[0] + w * v[k], jac[0] + w * jac[k]


def rosen_suzuki(x: Array) -> Answer:
    return _penalised(_RS_Q @ (x * x) + _RS_L @ x - [0, 8, 10, 5], 2 * _RS_Q * x + _RS_L)


_CO_A = np.array(
    [
        [-16, 2, 0, 1, 0],
        [0, -2, 0, 4, 2],
        [-3.5, 0, 2, 0, 0],
        [0, -2, 0, -4, -1],
        [0, -9, -2, 1, -2.8],
        [2, 0, -4, 0, 0],
        [-1, -1, -1, -1, -1],
        [-1, -2, -3, -2, -1],
        [1, 2, 3, 4, 5],
        [1, 1, 1, 1, 1],
    ]
)
_CO_B = np.array([-40, -2, -0.25, -4, -4, -1, -40, -60, 5, 1])
_CO_C = np.array(
    [
        [30, -20, -10, 32, -10],
        [-20, 39, -6, -31, 32],
        [-10, -6, 10, -6, -10],
        [32, -31, -6, 39, -20],
        [-10, 32, -10, -20, 30.0],
    ]
)
_CO_D = np.array([4, 8, 10, 6, 2.0])
_CO_E = np.array([-15, -27, -36, -18, -12.0])


def colville1(x: Array) -> Answer:
    v, g = largest(_CO_B - _CO_A @ x, -_CO_A)
    w = 50.0 * (v > 0)
    return (
        _CO_D @ x**3 + x @ _CO_C @ x + _CO_E @ x + w * v,
        3 * _CO_D * x * x + 2 * _CO_C @ x + _CO_E + w * g,
    )


def shell_dual(x: Array) -> Answer:
    y, z = x[:10], x[10:]
    cubic, cz = _CO_D @ z**3, _CO_C @ z
    p = y @ _CO_A - 2 * cz - 3 * _CO_D * z * z - _CO_E
    w = 100.0 * (p > 0)
    f = 2 * abs(cubic) + z @ cz - _CO_B @ y + w @ p - 100 * np.minimum(x, 0).sum()
    gz = 6 * side(cubic) * _CO_D * z * z + 2 * cz - 2 * _CO_C @ w - 6 * _CO_D * z * w
    return f, np.concatenate([_CO_A @ w - _CO_B, gz]) - 100.0 * (x < 0)


def hs78(x: Array) -> Answer:
    a, b, c, d, e = x
    v, g = sum_of_magnitudes(
        np.array([x @ x - 10, b * c - 5 * d * e, a**3 + b**3 + 1]),
        np.array([2 * x, [0, c, b, -5 * e, -5 * d], [3 * a * a, 3 * b * b, 0, 0, 0]]),
    )
    return x.prod() + 10 * v, 10 * g + [
        b * c * d * e,
        a * c * d * e,
        a * b * d * e,
        a * b * c * e,
        a * b * c * d,
    ]


_EA_T = np.arange(51) / 10
_EA_Y = (
    0.5 * np.exp(-_EA_T)
    - np.exp(-2 * _EA_T)
    + 0.5 * np.exp(-3 * _EA_T)
    + 1.5 * np.exp(-1.5 * _EA_T) * np.sin(7 * _EA_T)
    + np.exp(-2.5 * _EA_T) * np.sin(5 * _EA_T)
)


def el_attar_residual(x: Array) -> tuple[Array, Array]:
    t = _EA_T
    e, h, phase = np.exp(-x[1] * t), np.exp(-x[5] * t), x[2] * t + x[3]
    c, s = e * np.cos(phase), e * np.sin(phase)
    return (
        x[0] * c + x[4] * h - _EA_Y,
        np.array([c, -x[0] * t * c, -x[0] * t * s, -x[0] * s, h, -x[4] * t * h]).T,
    )


def _maxquad_data() -> tuple[Array, Array]:
    i = np.arange(1.0, 11)
    lo, hi = np.minimum.outer(i, i), np.maximum.outer(i, i)
    mats, vecs = [], []
    for k in range(1, 6):
        a = np.exp(lo / hi) * np.cos(lo * hi) * np.sin(k)
        np.fill_diagonal(a, 0)
        np.fill_diagonal(a, i / 10 * abs(np.sin(k)) + np.abs(a).sum(1))
        mats.append(a)
        vecs.append(np.exp(i / k) * np.sin(i * k))
    return np.array(mats), np.array(vecs)


_MQ_A, _MQ_B = _maxquad_data()


def maxquad(x: Array) -> Answer:
    ax = _MQ_A @ x
    return largest((ax - _MQ_B) @ x, 2 * ax - _MQ_B)


def spiral(x: Array) -> Answer:
    q = x @ x
    r = np.sqrt(q)
    u = x / r if r > 0 else np.zeros(2)
    c, s = np.cos(r), np.sin(r)
    a, b = x[0] - r * c, x[1] - r * s
    v, g = largest(
        [a * a, b * b], [2 * a * ([1, 0] - (c - r * s) * u), 2 * b * ([0, 1] - (s + r * c) * u)]
    )
    return v + 0.005 * q, g + 0.01 * x
