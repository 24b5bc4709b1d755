import math

import numpy as np
import pytest
from helpers import Spy

from goldstein import Status, minimize_stochastic


def noisy_sign(x, rng):
    return np.sign(x - 1) + rng.standard_normal(x.shape)


def test_it_finds_the_minimum_through_noise_repeatably():
    first, second = (
        minimize_stochastic(noisy_sign, np.zeros((2, 2)), steps=3000, rng=0) for _ in "ab"
    )
    assert first.x == pytest.approx(np.ones((2, 2)), abs=0.15) and np.array_equal(first.x, second.x)
    assert first.success and first.certificate is None and (first.nit, first.njev) == (3000, 3001)


def test_it_follows_the_stated_recurrence():
    spy, iterates = Spy(noisy_sign), [np.array([3.0, -2.0])]
    minimize_stochastic(
        spy, iterates[0], steps=30, beta=0.8, p=2, q=5, callback=iterates.append, rng=0
    )
    momentum = spy.answers[0]
    for x, new, y, gradient in zip(
        iterates, iterates[1:], spy.points[1:], spy.answers[1:], strict=False
    ):
        step = momentum / (2 * np.linalg.norm(momentum) + 5)
        share = (x - y) @ step / (step @ step)
        assert new == pytest.approx(x - step) and 0 < share < 1.001
        assert 0 < np.linalg.norm(x - share * step - y) < 2e-3 * np.linalg.norm(step)
        momentum = 0.8 * momentum + 0.2 * gradient


def test_a_false_zero_gradient_at_the_start_does_not_hold_it():
    assert minimize_stochastic(lambda x, rng: 1.0 * (x != 0), [0.0], steps=20, rng=0).x[0] < -0.1


def test_the_theorems_parameters_and_its_random_iterate():
    iterates = [np.zeros(1)]
    result = minimize_stochastic(
        noisy_sign,
        [0.0],
        steps=3000,
        delta=0.5,
        eps=2,
        gradient_bound=2,
        callback=iterates.append,
        rng=1,
    )
    p = 64 * math.log(16) / 0.5
    assert (result.beta, result.p, result.q) == pytest.approx((1 - 1 / 64, p, 8 * p))
    assert any(np.array_equal(result.x, x) for x in iterates[: -math.ceil(p * 0.5)])
    assert np.array_equal(result.last, iterates[-1])


def test_a_nan_gradient_stops_it_at_the_last_good_point():
    result = minimize_stochastic(
        lambda x, rng: np.where(x > -0.5, 1.0, np.nan), [0.0], steps=99, rng=0
    )
    assert result.status == Status.NOT_FINITE and not result.success and -0.7 < result.x[0] < -0.3


@pytest.mark.parametrize("options", [{"steps": 0}, {"beta": 1}, {"q": 0}, {"delta": 0.1}])
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        minimize_stochastic(noisy_sign, [0.0], **{"steps": 5, **options})
