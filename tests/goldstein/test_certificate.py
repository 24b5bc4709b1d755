import json
import os
import pickle
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from helpers import generators, l1_distance, valley
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

from benchmarks.generated import holds_exactly
from goldstein import Certificate, CertificationError, Descent, Status, certify, minimize
from goldstein._certificate.building import claim_from
from goldstein._certificate.evidence import Evidence
from goldstein._certificate.exact import exactly_convex

# Format version 1. Every later release must open this.
VERSION_1 = """{"format": "goldstein-certificate", "version": 1, "x": [0.0],
"points": [[-0.25], [0.1]], "gradients": [[-1.0], [1.0]],
"weights": [0.5, 0.5], "delta": 0.3, "norm": 0.0}"""


@pytest.fixture(scope="module")
def certificate():
    return minimize(valley, [-1.2, 1], jac=True, rng=0).certificate


def exact_norm(certificate):
    """Without the room for rounding, which may be most of `norm`."""
    exact = np.vectorize(Fraction)
    average = exact(certificate.weights) @ exact(certificate.gradients)
    return float(average @ average) ** 0.5


def test_verify_takes_a_gradient_or_a_pair_and_extra_arguments(certificate):
    assert certificate.verify(valley) is True and holds_exactly(certificate, valley)
    assert certificate.verify(lambda x: tuple(valley(x)[1]))
    assert certificate.verify(lambda x, sign: sign * valley(x)[1], (1,))
    assert not certificate.verify(l1_distance)
    assert not certificate.verify(lambda x: np.full(2, np.nan))


@pytest.mark.parametrize(
    "change",
    [
        lambda c: {
            "weights": c.weights + 1e-3 * (np.eye(len(c.weights))[0] - np.eye(len(c.weights))[1])
        },
        lambda c: {"weights": c.weights / 2},
        lambda c: {"weights": c.weights * 0},
        lambda c: {"weights": c.weights[1:]},
        lambda c: {"points": c.points + 3 * c.delta},
        lambda c: {"x": c.x + 3 * c.delta},
        lambda c: {"delta": c.delta * 0.999},
        lambda c: {"delta": np.nan},
        lambda c: {"norm": exact_norm(c) * 0.999},
        lambda c: {"norm": np.inf},
        lambda c: {"gradients": c.gradients * 0},
    ],
)
def test_a_tampered_certificate_fails(certificate, change):
    assert replace(certificate, **change(certificate)).verify(valley) is False


def test_negative_weights_and_points_on_the_sphere_fail():
    x, points = np.zeros(1), np.array([[0.5], [1.0]])
    assert not Certificate(x, points, points, np.array([2.0, -1.0]), 2.0, 0.0).verify(lambda x: x)
    assert not Certificate(x, points, points, np.array([0.5, 0.5]), 1.0, 1.0).verify(lambda x: x)


def test_cancellation_cannot_hide_a_long_average():
    gradients = np.array([[2.0**80], [3.0], [-(2.0**80)]])
    points, weights = np.array([[0.0], [1.0], [2.0]]), np.array([0.25, 0.5, 0.25])
    claim = Certificate(np.zeros(1), points, gradients, weights, 3.0, 1.0)
    assert not claim.verify(lambda x: gradients[int(x[0])])
    assert claim.verify(lambda x: gradients[int(x[0])], eps=1.5)


@settings(max_examples=100)
@given(st.integers(1, 6), st.integers(-120, 120), generators)
def test_stated_bounds_hold_in_rational_arithmetic_and_are_tight(dim, exponent, rng):
    x = rng.standard_normal(dim) * 10.0 ** (exponent // 3)
    points = x + np.abs(x).max() * 1e-9 * rng.standard_normal((dim + 1, dim))
    weights, gradients = rng.dirichlet(np.ones(dim + 1)), rng.standard_normal((dim + 1, dim))
    gradients = (gradients - weights @ gradients) * 10.0**exponent
    built = claim_from(Evidence(x, None, points, gradients, exactly_convex(weights)), x.shape, 0.0)
    table = {point.tobytes(): gradient for point, gradient in zip(points, gradients, strict=True)}
    assert holds_exactly(built, lambda point: (0, table[point.tobytes()]))
    assert sum(map(Fraction, built.weights)) == 1 and built.norm < 1e-14 * 10.0**exponent


def test_saving_and_pickling_are_exact(certificate, tmp_path):
    certificate.save(tmp_path / "proof.json")
    assert (
        Certificate.load(tmp_path / "proof.json")
        == certificate
        == pickle.loads(pickle.dumps(certificate))
    )
    assert certificate != replace(certificate, norm=1.0) and "delta=" in repr(certificate)


def test_format_version_1_opens_and_is_what_is_written(tmp_path):
    path = tmp_path / "proof.json"
    for encoding in ("ascii", "utf-8-sig", "utf-16"):
        path.write_text(VERSION_1, encoding=encoding)
        assert Certificate.load(path).verify(np.sign)
    Certificate.load(path).save(path)
    assert json.loads(path.read_text()) == json.loads(VERSION_1)


def test_format_version_2_holds_units_and_constraints(tmp_path):
    feasible_set = {"bounds": [(None, 0.5), (-1, 2)], "constraints": LinearConstraint([1, 1], 0.9)}
    saved = minimize(valley, [-1.2, 1], jac=True, rtol=1e-6, rng=0, **feasible_set).certificate
    saved.save(tmp_path / "proof.json")
    loaded = Certificate.load(tmp_path / "proof.json")
    assert json.loads((tmp_path / "proof.json").read_text())["version"] == 2
    assert loaded == saved and loaded.verify(valley, **feasible_set) and not loaded.verify(valley)
    assert not replace(loaded, x_scale=loaded.x_scale / 2).verify(valley, **feasible_set)


def test_a_failed_save_leaves_the_old_file_and_nothing_else(certificate, tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    path = tmp_path / "proof.json"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match=r"proof\.json"):
        certificate.save(path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (VERSION_1.replace('"version": 1', '"version": 5').encode(), "version 5"),
        (VERSION_1.replace('"norm"', '"nom"').encode(), "norm is missing"),
        (VERSION_1[:80].encode(), "line 2"),
        (b"[" * 10**5, "recursion"),
        (pickle.dumps(print), "not a valid certificate"),
    ],
    ids=["newer", "incomplete", "cut short", "nested", "pickle"],
)
def test_a_bad_file_names_its_cause(tmp_path, content, cause):
    (tmp_path / "bad.json").write_bytes(content)
    with pytest.raises(ValueError, match=cause):
        Certificate.load(tmp_path / "bad.json")


json_values = st.recursive(
    st.none()
    | st.booleans()
    | st.floats()
    | st.integers()
    | st.just(10**400)
    | st.text(max_size=2),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=1), inner, max_size=1)
    ),
)


@settings(max_examples=400)
@given(st.dictionaries(st.sampled_from(list(json.loads(VERSION_1))), json_values, max_size=2))
def test_a_damaged_file_gives_a_certificate_or_a_clear_error(tmp_path, damage):
    (tmp_path / "bad.json").write_text(json.dumps({**json.loads(VERSION_1), **damage}))
    try:
        loaded = Certificate.load(tmp_path / "bad.json")
    except ValueError as error:
        assert "bad.json is not a valid certificate" in str(error)
    else:
        assert not loaded.verify(np.sign) or loaded.norm >= 1 or abs(loaded.x[0]) < loaded.delta


@settings(max_examples=80)
@given(
    st.integers(1, 5),
    st.sampled_from(["auto", "cutting-plane"]),
    st.sampled_from([None, 0.0]),
    generators,
)
def test_no_certificate_beats_the_true_goldstein_distance(dim, method, rho, rng):
    # For |x|_1, a coordinate at least delta from 0 has the same sign in every gradient of the ball.
    x, eps = rng.choice([0, 0, 0.03, -0.07, 0.1, -0.2], dim), rng.choice([1e-3, 0.9, 1.2])
    at_least = np.sqrt(np.sum(np.abs(x) >= 0.1))
    outcome = certify(
        l1_distance, x, jac=True, delta=0.1, eps=eps, method=method, weak_convexity=rho, rng=rng
    )
    if isinstance(outcome, Descent):
        assert outcome.fun == np.abs(outcome.x).sum() <= np.abs(x).sum() - 0.1 * eps / 3
        assert np.linalg.norm(outcome.x - x) < 0.1
    else:
        assert at_least * (1 - 1e-15) <= outcome.norm <= eps and outcome.delta <= 0.1
        assert np.array_equal(outcome.x, x) and holds_exactly(outcome, l1_distance)


@pytest.mark.parametrize(
    ("options", "status"),
    [({"max_evals": 2}, Status.MAX_EVALS), ({"delta": 1e-20}, Status.PRECISION_LIMIT)],
)
def test_certify_says_why_it_could_not_decide(options, status):
    with pytest.raises(CertificationError) as caught:
        certify(l1_distance, np.ones(3), 1.0, jac=True, rng=0, **options)
    assert pickle.loads(pickle.dumps(caught.value)).status == status


@pytest.mark.parametrize("unit", [0.0, 1e-300, 1e-160, 1.0, 1e160, 1e300])
def test_the_size_of_the_terms_survives_squares_out_of_range(unit):
    gradients = np.array([[3 * unit, -4 * unit]])
    evidence = Evidence(np.zeros(2), None, np.zeros((1, 2)), gradients, np.ones(1))
    assert evidence.size() == pytest.approx(5 * unit, rel=1e-15, abs=0)
