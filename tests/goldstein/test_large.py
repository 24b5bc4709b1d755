"""Tens to hundreds of variables, and as many kinks."""

import numpy as np
import pytest
from helpers import context_for, l1_distance

from benchmarks.problems import PROBLEMS, large
from goldstein import minimize
from goldstein._auto import kinks
from goldstein._evaluation.tolerance import Tolerance


@pytest.mark.parametrize(
    ("family", "size", "calls"),
    [("filter_design", 40, 1000), ("lovasz_theta", 20, 300), ("chained_lq", 200, 1000)],
)
def test_larger_problems_reach_1e_6_and_are_certified(family, size, calls):
    instance, least = getattr(large, family)(size, 0), large.OPTIMA[family, size]
    result = minimize(instance.fg, instance.x0, jac=True, rng=0)
    close = [step.nfev for step in result.history if step.fun - least <= 1e-6 * (1 + abs(least))]
    assert close[0] <= calls and result.success and result.certificate.verify(instance.fg)


@pytest.mark.slow
@pytest.mark.parametrize(("size", "constant"), [(400, 1e4), (600, 0.0)])
def test_hundreds_of_kinks_are_certified_where_values_no_longer_guide(size, constant):
    instance = large.chained_lq(size, 0)
    result = minimize(
        lambda x: (instance.fg(x)[0] + constant, instance.fg(x)[1]), instance.x0, jac=True, rng=0
    )
    assert result.success and result.certificate.verify(instance.fg)


def test_probes_find_the_minimum_along_hundreds_of_curved_kinks():
    # Every kink of chained LQ holds where the variables alternate between a cosine and a sine.
    instance, angle = large.chained_lq(320, 0), np.pi / 4 + 1e-4
    start = np.tile([np.cos(angle), np.sin(angle)], 160)
    evaluator = context_for(instance.fg, start).evaluator
    point = kinks.by_probes(evaluator, evaluator.start(), Tolerance(1e-6, 1e-6))
    assert np.abs(point.x - 0.5**0.5).max() < 1e-7


@pytest.mark.slow
@pytest.mark.parametrize(("family", "size"), [(large.filter_design, 160), (large.bent_filter, 80)])
def test_minimax_fits_with_many_active_pieces_reach_the_lp_optimum(family, size):
    instance = family(size, 0)
    result = minimize(instance.fg, instance.x0, jac=True, max_evals=5000, rng=0)
    assert result.success and result.certificate.verify(instance.fg)
    assert result.fun == pytest.approx(instance.optimum(), rel=1e-6)


def test_only_points_since_forgetting_are_remembered():
    evaluator = context_for(l1_distance, np.zeros(3)).evaluator
    centre, noise = evaluator.start().x, np.full(3, 1e-3)
    for count in (600, 2):  # the first overfills the store
        evaluator.store.clear()
        points = [evaluator.near(centre, noise) for _ in range(count)]
    assert evaluator.store.within(centre, Tolerance(1.0, 1.0)) == points


@pytest.mark.slow
def test_the_metric_is_given_time_to_learn_many_curved_kinks():
    # Eleven kinks meet at the minimum. Nine such runs in ten end, so false alarms are under 0.5%.
    problem = PROBLEMS["ShellDual"]
    runs = [minimize(problem, problem.x0, jac=True, max_evals=6000, rng=k) for k in range(12)]
    assert sum(run.success for run in runs) >= 8
