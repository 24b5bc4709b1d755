"""Each call of `assert_distributed` has a false-alarm rate of 1e-6 for independent samples."""

import tracemalloc

import numpy as np
import pytest
from helpers import assert_distributed, cube, generators, polytopes, rotated_box, simplex
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

import cutplane
from cutplane import Ball, Polytope, diagnose, sample, sample_chains
from cutplane._sampling import warm_up

METHODS = ["auto", "coordinate", "direction", "billiard"]


def test_the_distribution_check_rejects_a_slight_bias():
    with pytest.raises(AssertionError):
        assert_distributed(np.random.default_rng(0).random(20_000) ** 1.1, stats.uniform())


@pytest.mark.parametrize("method", METHODS)
def test_simplex_has_beta_marginals_and_no_repeats(method):
    points = sample(simplex(5), 20_000, method=method, rng=1)
    assert_distributed(np.column_stack([points, 1 - points.sum(axis=1)]), stats.beta(1, 5))
    assert len(np.unique(points, axis=0)) == len(points)


@pytest.mark.parametrize("method", METHODS[:3])
@pytest.mark.parametrize("dim", [1, 2, 12])
def test_half_ball_has_the_radial_law(dim, method):
    points = sample(Ball(np.ones(dim), 3).cut(np.ones(dim), dim), 10_000, method=method, rng=2) - 1
    assert points.sum(axis=1).max() <= 0
    assert_distributed((np.linalg.norm(points, axis=1) / 3) ** dim, stats.uniform())


@pytest.mark.parametrize("sides", [[1, 1e6], np.logspace(0, 6, 30), np.logspace(-8, -2, 20), [7.0]])
def test_skinny_boxes_are_rounded_unasked(sides):
    body, axes = rotated_box(sides)
    assert_distributed(sample(body, 10_000, rng=3) @ axes.T / sides, stats.uniform())


def test_a_small_body_far_from_the_origin():
    points = sample(Polytope.box(np.full(3, 1e6), 1e6 + 1e-3), 10_000, rng=4)
    assert_distributed((points - 1e6) * 1e3, stats.uniform())


def test_many_copies_of_one_row_do_not_bias_the_samples():
    A = np.vstack([cube(4).A, np.tile([1.0, 0, 0, 0], (5000, 1))])
    assert_distributed(
        sample(Polytope(A, np.append(cube(4).b, np.ones(5000))), 5000, rng=0), stats.uniform()
    )


def test_hidden_and_stated_equalities():
    top = sample(cube(3).cut([0, 0, -1], -1), 5000, rng=5)
    assert top[:, 2] == pytest.approx(1, abs=1e-14)
    assert_distributed(top[:, :2], stats.uniform())
    weights = sample(Polytope(-np.eye(4), np.zeros(4), [[1, 1, 1, 1]], [1]), 5000, rng=6)
    assert weights.sum(axis=1) == pytest.approx(1, abs=1e-14)
    assert_distributed(weights, stats.beta(1, 3))
    assert sample(cube(2).cut([-1, -1], -2), 3, rng=0) == pytest.approx(np.ones((3, 2)))


@given(polytopes(), st.sampled_from(METHODS), generators)
def test_samples_lie_in_the_body(body, method, rng):
    assert np.all(sample(body, 300, method=method, rng=rng) @ body.A.T <= body.b)


def test_samples_are_nearly_independent():
    assert diagnose(sample(simplex(20), 20_000, rng=7).reshape(4, -1, 20)).ess.min() > 13_000


@pytest.mark.parametrize("chains", [1, 4, 64, 100])
def test_the_seed_and_not_the_workers_sets_the_chains(chains):
    one, two = (sample_chains(simplex(4), 50, chains=chains, workers=n, rng=8) for n in (1, 2))
    assert one.shape == (chains, 50, 4) and np.array_equal(one, two)
    assert not np.array_equal(one, sample_chains(simplex(4), 50, chains=chains, rng=9))


def test_thinning_keeps_every_kth_draw_across_chunks():
    every = sample_chains(cube(3), 2100, method="coordinate", rng=1)
    thinned = sample_chains(cube(3), 300, thin=7, method="coordinate", rng=1)
    assert thinned == pytest.approx(every[:, 6::7], abs=1e-12)


def test_diagnostics_match_an_autoregression():
    noise = np.random.default_rng(0).standard_normal((8, 20_000, 1))
    chains = signal.lfilter([1], [1, -0.8], noise, axis=1)
    assert diagnose(chains).ess[0] == pytest.approx(chains.size * 0.2 / 1.8, rel=0.15)
    assert diagnose(chains).mixed
    chains[0] += 3
    assert not diagnose(chains).mixed
    assert diagnose(np.ones((2, 10, 1))).mixed


def test_chains_that_have_not_mixed_warn(monkeypatch):
    monkeypatch.setattr(warm_up, "_MAX_THIN", 1)
    with pytest.warns(cutplane.MixingWarning, match="effective sample size"):
        sample(simplex(40), 10, method="direction", rng=0)


def test_memory_is_little_more_than_the_output():
    sample(cube(10), 10, rng=0)
    tracemalloc.start()
    points = sample(cube(10), 500_000, rng=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.15 * points.nbytes


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: sample(cube(2), 10**12), "limit of 16 GiB"),
        (lambda: sample(cube(2), -1), "n must be"),
        (lambda: sample(cube(2), 5, method="gibbs"), "'coordinate'"),
        (lambda: sample(Ball([0], 1), 5, method="billiard"), "needs a Polytope"),
        (lambda: sample_chains(cube(2), 5, thin=0), "thin must be"),
        (lambda: cutplane.moments(cube(2), tol=1e-9), "limit"),
        (lambda: cutplane.volume(cube(2), rtol=0), "rtol must be"),
        (lambda: diagnose(np.zeros((5, 2))), "shape"),
    ],
)
def test_bad_requests_name_their_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


def test_progress_is_shown_only_on_request(capsys):
    def work(**options):
        sample(cube(2), 100, **options)
        cutplane.volume(cube(2), **options)
        return capsys.readouterr()

    assert work() == ("", "")
    shown = work(progress=True).err
    assert "warm-up" in shown and "sample" in shown and "ratio" in shown
