"""Bounds and sparse rows on thousands of variables."""

import json
import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, isotonic_regression

from benchmarks.problems.thousands import features
from goldstein import Certificate, Status, minimize

SIZE = 2000
TARGET = np.random.default_rng(0).standard_normal(SIZE)


def squares(x):
    return (x - TARGET) @ (x - TARGET) / 2, x - TARGET


def solved(fun, nearest, **limits):
    result = minimize(fun, np.zeros(SIZE), jac=True, max_evals=2000, rng=0, **limits)
    assert result.success and result.certificate.verify(fun, **limits)
    assert result.x == pytest.approx(nearest, abs=1e-5)
    return result


@pytest.mark.parametrize("fun", [squares, lambda x: (abs(x - TARGET).sum(), np.sign(x - TARGET))])
def test_bounds_some_of_which_fix_their_variable(fun):
    upper = np.where(np.arange(SIZE) % 7, 1.0, 0.0)
    result = solved(fun, TARGET.clip(0, upper), bounds=Bounds(0, upper))
    pressed = (TARGET < -1e-3) | (upper + 1e-3 < TARGET)
    assert result.bound_multipliers[pressed] == pytest.approx(-fun(result.x)[1][pressed], abs=1e-5)


def test_a_chain_of_rows_gives_the_isotonic_regression(tmp_path):
    rising = sparse.eye_array(SIZE - 1, SIZE, k=1) - sparse.eye_array(SIZE - 1, SIZE)
    rows = LinearConstraint(rising, 0, np.inf)
    certificate = solved(squares, isotonic_regression(TARGET).x, constraints=rows).certificate
    assert certificate.row_points.shape == (len(certificate.rows), SIZE)
    forged = replace(certificate, multipliers=1.01 * certificate.multipliers)
    assert not forged.verify(squares, constraints=rows)

    certificate.save(path := tmp_path / "chain.json")
    assert json.loads(path.read_text())["version"] == 3 and path.stat().st_size < 10**6
    pickled = pickle.dumps(certificate)
    assert len(pickled) < 10**6
    for copy in (Certificate.load(path), pickle.loads(pickled)):
        assert copy == certificate and copy.verify(squares, constraints=rows)
        assert copy.row_points.shape == certificate.row_points.shape


def test_one_full_row_gives_the_projection_on_the_simplex():
    ranked = np.sort(TARGET)[::-1]
    level = ((ranked.cumsum() - 1) / np.arange(1, SIZE + 1)).max()
    total = LinearConstraint(np.ones(SIZE), 1, 1)
    solved(squares, (TARGET - level).clip(0), bounds=Bounds(0, 1), constraints=total)


def test_a_sparse_jacobian_of_curved_rows():
    def jacobian(x):
        return sparse.csr_array((2 * x, np.arange(len(x)), np.arange(0, len(x) + 1, 2)))

    discs = NonlinearConstraint(lambda x: x[::2] ** 2 + x[1::2] ** 2, -np.inf, 1, jac=jacobian)
    far = np.tile(TARGET, 2)
    result = minimize(
        lambda x: ((x - far) @ (x - far), 2 * (x - far)),
        0 * far,
        jac=True,
        constraints=discs,
        rng=0,
    )
    nearest = far / np.hypot(far[::2], far[1::2]).clip(1).repeat(2)
    assert result.x == pytest.approx(nearest, abs=1e-5) and result.maxcv <= 1e-8


def test_sparse_rows_that_conflict_are_infeasible():
    rows = features(SIZE // 4, SIZE, np.random.default_rng(1), per_row=3)
    limits = [LinearConstraint(rows, -1, 1), LinearConstraint(rows[[0]], 2, 3)]
    result = minimize(squares, np.zeros(SIZE), jac=True, constraints=limits, max_evals=1000, rng=0)
    assert result.status == Status.INFEASIBLE


def test_rows_too_many_to_hold_are_refused_before_they_are_built():
    rows = NonlinearConstraint(np.square, 0, 1)  # by differences, the Jacobian is dense
    tracemalloc.start()
    with pytest.raises(ValueError, match="10,000 constraint rows"):
        minimize(lambda x: (x @ x, 2 * x), np.zeros(10_000), jac=True, constraints=rows)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**8
