"""Parameters in nested dicts."""

import pickle

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import cutplane
import goldstein
from goldstein import Certificate, minimize

START = {"a": 3.0, "layers": [(np.zeros((2, 2)), np.ones(2))], "w": [0, 0]}
W = np.array([[1.0, 2], [3, 4]])


def fun(p):
    [(weights, bias)] = p["layers"]
    value = (
        abs(p["a"] + 1) + np.abs(weights - W).sum() + np.abs(bias).sum() + np.abs(p["w"] - 5).sum()
    )
    return value, {
        "w": np.sign(p["w"] - 5),
        "layers": [(np.sign(weights - W), np.sign(bias))],
        "a": np.sign(p["a"] + 1),
    }


def test_everything_has_the_form_of_the_start(tmp_path):
    bounds, seen = {"w": (None, [2, 9]), "a": (0, None)}, []
    scales = {"w": [1, 2], "layers": 1, "a": 10}
    result = minimize(
        fun, START, jac=True, bounds=bounds, x_scale=scales, callback=seen.append, rng=0
    )
    assert (
        result.success
        and list(result.x) == list(START) == list(seen[-1])
        and "layers" in repr(result)
    )
    assert result.x["a"] == pytest.approx(0, abs=1e-5) and result.x["w"] == pytest.approx(
        [2, 5], abs=1e-5
    )
    assert result.x["layers"][0][0] == pytest.approx(W, abs=1e-5)
    assert (
        result.bound_multipliers["a"] == pytest.approx(-1, abs=1e-5)
        and result.history[0].x["a"] == 3
    )
    result.certificate.save(tmp_path / "c.json")
    loaded = Certificate.load(tmp_path / "c.json")
    assert loaded == result.certificate == pickle.loads(pickle.dumps(result)).certificate
    assert loaded.verify(fun, bounds=bounds) and loaded.verify(lambda p: fun(p)[1], bounds=bounds)
    assert not loaded.verify(fun, bounds={"w": (None, 9), "a": (0, None)})
    assert goldstein.certify(fun, result.x, jac=True, bounds=bounds, delta=1e-3, rng=0).verify(
        fun, bounds=bounds
    )


def test_the_other_doors_take_names():
    assert goldstein.certify(fun, x=START, jac=True, rng=0).x.keys() == START.keys()
    assert goldstein.check_gradient(fun, START, jac=True, rng=0).x.keys() == START.keys()
    best = goldstein.multistart(fun, [START, dict(reversed(START.items()))], jac=True, rng=0)
    assert [run.x["a"] for run in best.runs] == pytest.approx([-1, -1], abs=1e-5)
    t = np.linspace(0, 1, 21)
    line = goldstein.minimax(
        lambda p: p["m"] * t + p["c"] - t**2,
        {"m": 0, "c": 0},
        jac=lambda p: {"c": 1 + 0 * t, "m": t},
        absolute=True,
        rng=0,
    )
    assert line.x == pytest.approx({"m": 1, "c": -0.125})
    with pytest.raises(KeyError) as caught:
        minimize(lambda p: fun(p) if p["a"] > 2 else p["b"], START, jac=True, rng=0)
    assert caught.value.partial_result.x["a"] > 2


@pytest.mark.parametrize(
    "rule",
    [
        NonlinearConstraint(lambda p: p["y"] + 2 * p["x"], 2, np.inf, lambda p: {"y": 1, "x": 2}),
        {"type": "ineq", "fun": lambda p: p["y"] + 2 * p["x"] - 2},
        cutplane.Polytope([[-1, -2]], [-2], names=["y", "x"]),
    ],
)
def test_constraints_are_by_name(rule):
    def size(p):
        return abs(p["x"]) + abs(p["y"])

    result = minimize(
        size,
        {"x": 3, "y": 3},
        jac=lambda p: {k: np.sign(v) for k, v in p.items()},
        constraints=rule,
        rng=0,
    )
    assert result.success and result.x == pytest.approx({"x": 1, "y": 0}, abs=1e-4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bounds": {"b": (0, 1)}}, "unknown name 'b'"),
        ({"bounds": [(0, 1)] * 9}, "must be a dict"),
        ({"bounds": {"w": (0, [1, 2, 3])}}, r"bounds\['w'\] has shape"),
        ({"x_scale": {"a": 1, "w": 1}}, "lacks the name 'layers'"),
        ({"constraints": LinearConstraint(np.ones(9), 0, 1)}, "no names"),
        ({"jac": lambda p: np.zeros(9)}, "must be a dict"),
        ({"jac": lambda p: fun(p)[1] | {"w": np.zeros(3)}}, r"gradient\['w'\] must have shape"),
        ({"jac": lambda p: fun(p)[1] | {"v": 0}}, "unknown name 'v'"),
    ],
)
def test_a_name_that_does_not_match_is_an_error(options, cause):
    with pytest.raises(ValueError, match=cause):
        minimize(lambda p: fun(p)[0], START, **{"jac": lambda p: fun(p)[1]} | options)
