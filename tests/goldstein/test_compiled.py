import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

from goldstein import _compiled, minimize


def test_a_first_integer_does_not_truncate_later_floats():
    @_compiled.direct
    def scaled(values, factor: float):
        return values[0] * factor

    assert [scaled(np.ones(1), factor) for factor in (2, 0.5)] == [2.0, 0.5]


@pytest.mark.parametrize("other", [np.ones(4)[::2], np.ones(2, int), np.ones((2, 1))])
def test_the_tests_catch_an_array_of_another_type_or_layout(other):
    @_compiled.direct
    def last(values):
        return values[-1]

    assert last(np.ones(2)) == 1
    with pytest.raises(TypeError, match="last"):
        last(other)


LAYOUTS = [
    lambda array: np.repeat(array, 2, axis=-1)[..., ::2],
    lambda array: np.asfortranarray(array, dtype=np.float32),
    lambda array: np.broadcast_to(array, array.shape),
]


def test_direct_functions_meet_one_type_whatever_arrays_the_user_gives():
    def fun(x):
        return np.abs(x - 20).sum(), layout(np.sign(x - 20))

    for layout in LAYOUTS:
        for shape in [(1,), (2, 3), (300,), (2001,)]:
            start = layout(np.linspace(0.1, 0.2, np.prod(shape)).reshape(shape))
            ball = NonlinearConstraint(
                lambda x: np.sum(x**2),
                0,
                1e4,
                lambda x, layout=layout: layout(2 * x.reshape(1, -1)),
            )
            for options in ({}, {"x_scale": start}, {"constraints": ball, "bounds": [(0, 15)]}):
                result = minimize(fun, start, jac=True, max_evals=40, rng=0, **options)
                assert result.fun < fun(start)[0]
