"""The barrier walk against closed forms. Each check of a law fails by chance once in a million."""

import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from helpers import assert_distributed, awkward_bodies, cube, generators, simplex
from hypothesis import given
from scipy import sparse, stats

import cutplane
from benchmarks.problems import sparse_models
from cutplane import Exponential, Gaussian, Polytope, Sampler
from cutplane._sampling.barrier import cholesky, walk
from cutplane._sampling.barrier.pattern import analyse
from cutplane._sampling.lanes import FEW_LANES


def sample(body, n, rng=0, **options):
    """Thinned further than usual, since the tests take the draws for independent."""
    sampler = Sampler(body, method="barrier", rng=rng, **options)
    return sampler.chains(-(-n // 64), thin=8).reshape(-1, body.dim)


def faces(*sizes):
    rows = sparse.block_diag([np.ones((1, size)) for size in sizes])
    return Polytope.from_bounds(0, np.inf, A_eq=rows, b_eq=np.ones(len(sizes)))


@given(generators)
def test_the_sparse_algebra_agrees_with_the_dense(rng):
    rows = int(rng.integers(1, 30))
    A = np.hstack([np.eye(rows), rng.normal(size=(rows, 20)) * (rng.random((rows, 20)) < 0.2)])
    pattern = analyse(sparse.csr_array(A))
    D, w, free, normal = rng.uniform(0.1, 10, (4, rows + 20, FEW_LANES))
    L, Z = np.empty((2, len(pattern.indices), FEW_LANES))
    cholesky.factorise(pattern, D, L)
    cholesky.freedoms(pattern, D, L, Z, free)
    cholesky.normal_part(pattern, D, L, w, np.empty((rows, FEW_LANES)), normal)
    inverse = np.linalg.pinv(A * D[:, 3])
    assert free[:, 3] == pytest.approx(1 - np.diag(inverse @ A * D[:, 3]), abs=1e-9)
    assert normal[:, 3] == pytest.approx(inverse @ A @ w[:, 3], abs=1e-7)


@pytest.mark.parametrize(("size", "draws"), [(2, 20_000), (3, 20_000), (30, 5000), (1000, 500)])
def test_a_simplex_has_beta_marginals(size, draws):
    points = sample(faces(size), draws)
    assert np.abs(points.sum(axis=1) - 1).max() < 1e-13 and points.min() > -1e-15
    assert_distributed(points[:, :30], stats.beta(1, size - 1))
    # Pooled, the coordinates are negatively correlated, which only makes a false alarm rarer.
    assert_distributed(points.ravel(), stats.beta(1, size - 1))


def test_a_product_of_simplices_with_inequalities_and_huge_bounds():
    rows = sparse.block_diag([np.ones((1, 4)), np.ones((1, 9))])
    points = sample(Polytope.from_bounds(0, 1e30, A=rows, b=[1, 1e-6]), 10_000)
    assert_distributed(points[:, :4], stats.beta(1, 4))
    assert_distributed(points[:, 4:], stats.beta(1, 9, scale=1e-6))


@pytest.mark.slow
def test_free_variables_and_a_dense_column():
    """A pyramid |x_i| <= t <= 1, whose apex variable is in every row."""
    eye, apex = sparse.identity(200), -np.ones((200, 1))
    rows = sparse.bmat([[eye, apex], [-eye, apex], [None, np.ones((1, 1))]])
    sampler = Sampler(Polytope(rows, np.eye(401)[-1]), method="barrier", rng=0)
    points = sampler.chains(8, thin=8).reshape(-1, 201)
    assert_distributed(points[:, -1], stats.beta(201, 1))
    assert_distributed((points[:, :-1] / points[:, -1:]).ravel(), stats.uniform(-1, 2))
    assert len(sampler._ensemble.walk._pattern.indices) < 401**2 / 8


def test_truncated_gaussians_near_and_far():
    mean, deviation = np.array([0.3, -30, 1e6, 5]), np.array([0.5, 1, 1e-3, 2])
    lower, upper = np.array([0, 0, -np.inf, -np.inf]), np.array([1, np.inf, np.inf, 4])
    points = sample(
        Polytope.box(lower, upper), 20_000, target=Gaussian(mean, np.diag(deviation**2))
    )
    ends = (lower - mean) / deviation, (upper - mean) / deviation
    assert_distributed(stats.truncnorm.cdf(points, *ends, mean, deviation), stats.uniform)


def test_a_correlated_gaussian_is_conditioned_on_a_plane():
    covariance, normal = np.eye(3) + 0.9, np.array([1.0, 2, 0])
    plane = Polytope.from_bounds(-np.inf, np.inf, A_eq=[normal], b_eq=[50])
    points = sample(plane, 20_000, target=Gaussian(np.zeros(3), covariance))
    gain = covariance @ normal / (normal @ covariance @ normal)
    variances = np.diag(covariance - np.outer(gain, covariance @ normal))
    assert_distributed((points - 50 * gain) / np.sqrt(variances), stats.norm)


def test_an_exponential_on_a_cone():
    edges = np.array([[1.0, 2.0], [1e3, -1.0]])
    points = sample(Polytope(-edges, [0, 0]), 20_000, target=Exponential([1, 1e4] @ edges))
    assert_distributed(points @ edges.T * [1, 1e4], stats.expon)


@given(awkward_bodies())
def test_samples_stay_in_awkward_bodies(case):
    points = cutplane.sample(case.body, 64, method="barrier", rng=0)
    assert case.body.contains(points).all()
    assert case.core.contains((points - case.origin) @ case.to_core.T, tol=case.drift).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["e_coli_core", "iIT341", "afiro"])
def test_real_models_agree_with_the_dense_walks(shared, name):
    model = sparse_models.load(shared("sparse") / f"{name}.npz")
    body = Polytope.from_bounds(**sparse_models.disguised(model, np.random.default_rng(0)))
    ours, dense = sample(body, 1000), cutplane.sample(body, 4000, rng=0)[::2]
    varying = np.ptp(dense, axis=0) > 1e-9 * np.abs(dense).max(axis=0)
    assert body.contains(ours).all()
    assert stats.ks_2samp(ours[:, varying], dense[:, varying]).pvalue.min() > 1e-6 / body.dim


def test_moments_by_the_barrier_walk():
    found = cutplane.moments(faces(4), method="barrier", rng=0)
    assert np.linalg.norm(found.centroid - 0.25) <= found.error * 0.05**0.5
    assert np.abs(found.covariance - (np.eye(4) - 0.25) / 20).max() <= found.covariance_error / 20


@pytest.mark.parametrize("method", ["barrier", "auto"])
def test_the_draws_do_not_depend_on_the_workers_or_on_pickling(method):
    def draws(workers):
        sampler = Sampler(simplex(5), method=method, workers=workers, rng=0)
        return np.vstack([sampler.sample(700), pickle.loads(pickle.dumps(sampler)).sample(100)])

    with (
        ThreadPoolExecutor(3) as threads,
        ProcessPoolExecutor(1, get_context("spawn")) as processes,
    ):
        assert all(np.array_equal(draws(1), draws(workers)) for workers in (2, threads, processes))


def test_auto_takes_the_barrier_walk_where_no_dense_basis_would_fit():
    points = cutplane.sample(cube(7000), 64, rng=0)
    assert_distributed(points.ravel(), stats.uniform)


def test_chains_that_do_not_mix_give_a_warning(monkeypatch):
    monkeypatch.setattr(
        walk.BarrierWalk, "tune", lambda self, *_: setattr(self, "step_length", 1e-6)
    )
    with pytest.warns(cutplane.MixingWarning) as caught:
        Sampler(simplex(3), method="barrier", rng=0)
    assert caught[0].filename == __file__


def test_what_it_cannot_sample_is_refused():
    with pytest.raises(ValueError, match="needs a Polytope"):
        sample(cutplane.Ball([0, 0], 1), 1)
    with pytest.raises(cutplane.UnboundedError):
        sample(Polytope.box([0, 0], [1, np.inf]), 1)
    assert sample(Polytope.box([1, 2], [1, 2]), 1)[0].tolist() == [1, 2]
