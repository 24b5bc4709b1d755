"""Bodies whose rows conflict by a little."""

import numpy as np
import pytest
from helpers import cube, generators
from hypothesis import given
from hypothesis import strategies as st

import cutplane
from cutplane import EmptyError, Polytope


def test_each_conflict_is_met_halfway_and_nothing_else_moves():
    body = Polytope.box([1.04, 2.01, 0], [1, 2, 0.001]).relaxed(0.1)
    corners = np.array(sorted(body.vertices().tolist()))
    assert corners == pytest.approx(np.array([[1.02, 2.005, 0], [1.02, 2.005, 0.001]]), abs=1e-12)


def test_a_body_with_a_point_is_unchanged():
    thin = Polytope.box([0, 0], [1, 1e-12])
    assert thin.relaxed(1e-6).affine_dim == 2


def test_equalities_move_only_if_they_must():
    short = Polytope.from_bounds(0, [0.5 - 1e-9, 0.5], A_eq=[[1, 1]], b_eq=[1]).relaxed(1e-6)
    assert short.b_eq == [1] and short.affine_dim == 0
    twice = Polytope.from_bounds(0, 1, A_eq=[[1, 1], [2, 2]], b_eq=[1, 2 + 4e-9]).relaxed(1e-6)
    assert twice.b_eq == pytest.approx([1 + 1e-9, 2 + 2e-9], abs=1e-14) and twice.affine_dim == 1


def test_the_error_gives_the_size_and_for_noise_the_remedy():
    with pytest.raises(EmptyError, match=r"conflict by 3e-12.*relaxed\(1e-11\)"):
        cutplane.sample(Polytope.box([0, 1 + 3e-12], 1), 1)
    with pytest.raises(EmptyError, match=r"conflict by 0\.25$"):
        Polytope.box([0, 1.25], 1).relaxed(0.2)
    with pytest.raises(ValueError, match="tol"):
        cube(1).relaxed(-1)


@given(generators, st.sampled_from([1e-13, 1e-11, 1e-9]), st.sampled_from([1.0, 1e3]))
def test_noise_on_a_flat_body_leaves_its_dimension(rng, noise, size):
    """Three variables are pinned by the others' bounds, as at the optimum of a linear program."""
    point, free = size * rng.random(8), 4
    balance = np.zeros((2, 8))
    balance[0, :3], balance[1, 3:] = rng.integers(1, 4, 3), rng.integers(1, 4, 5)
    lower, upper = point - size, point + size
    lower[:3] = point[:3] + size * noise * rng.uniform(0.5, 1, 3)
    body = Polytope.from_bounds(lower, upper, A_eq=balance, b_eq=balance @ point)
    mended = body.relaxed(100 * size * noise)
    assert mended.affine_dim == free
    assert body.contains(mended.vertices(), tol=10 * size * noise).all()
