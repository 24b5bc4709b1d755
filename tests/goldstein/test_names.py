"""Parameters in nested dicts."""

import pickle
from collections import OrderedDict, namedtuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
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


Line = namedtuple("Line", "slope level")


def distance_to_half(p):
    return np.abs(p["w"] - 0.5).sum(), {"w": np.sign(p["w"] - 0.5)}


@pytest.mark.parametrize(
    ("bounds", "expected"),
    [
        ({"w": [(0, 1), (0, 1)]}, [0.5, 0.5]),
        ({"w": [(1, None), (None, 0)]}, [1, 0]),
        ({"w": [(1, 2)]}, [1, 1]),
        ({"w": ([0, 1], [0, 1])}, [0, 1]),
        ({"w": [[0, 1], [0, 1]]}, [0, 1]),
        ({"w": ([None, 1], None)}, [0.5, 1]),
        (({"w": [0, 1]}, {"w": 2}), [0.5, 1]),
        ((None, {"w": [0, 1]}), [0, 0.5]),
        ({"w": [[(0, 1), (1, 2)], [(-1, 0), (0, 1)]]}, [[0.5, 1], [0, 0.5]]),
    ],
)
def test_forms_of_bounds(bounds, expected):
    start = {"w": np.zeros(np.shape(expected))}
    result = minimize(distance_to_half, start, jac=True, bounds=bounds, rng=0)
    assert result.x["w"] == pytest.approx(np.array(expected), abs=1e-5)


def leaves_of(tree):
    if isinstance(tree, dict | list | tuple):
        parts = tree.values() if isinstance(tree, dict) else tree
        return [leaf for part in parts for leaf in leaves_of(part)]
    return [] if tree is None else [tree]


def mapped(function, tree):
    if isinstance(tree, dict):
        return type(tree)((key, mapped(function, part)) for key, part in tree.items())
    if isinstance(tree, list | tuple):
        parts = [mapped(function, part) for part in tree]
        return type(tree)(*parts) if hasattr(tree, "_fields") else type(tree)(parts)
    return None if tree is None else function(tree)


def branches(parts):
    dicts = st.dictionaries(st.sampled_from("abc"), parts, max_size=3)
    lists = st.lists(parts, max_size=3)
    return dicts | dicts.map(OrderedDict) | st.builds(Line, parts, parts) | lists | lists.map(tuple)


leaves = st.sampled_from([None, np.zeros(1), np.zeros(2), np.zeros((2, 1))])
trees = st.builds(Line, st.just(0.0), st.recursive(leaves, branches, max_leaves=5))


@given(trees.filter(lambda tree: "[]" not in repr(tree) and "()" not in repr(tree)))
def test_a_tree_comes_back_as_it_went_in(tmp_path, start):
    def gradient(p):
        return mapped(lambda leaf: np.sign(leaf - 1), p)

    def cost(p):
        assert repr(mapped(np.shape, p)) == repr(mapped(np.shape, start))
        return sum(np.abs(leaf - 1).sum() for leaf in leaves_of(p))

    result = minimize(cost, start, jac=gradient, rng=0)
    assert cost(result.x) < 1e-4 and pickle.loads(pickle.dumps(result.certificate)).verify(gradient)
    result.certificate.save(tmp_path / "c.json")
    assert Certificate.load(tmp_path / "c.json").verify(gradient)
    assert Certificate.load(tmp_path / "c.json", like=start).verify(
        lambda p: (cost(p), gradient(p))
    )


def test_a_saved_certificate_keeps_the_fields_of_a_named_tuple(tmp_path):
    def cost(line):
        slopes = {"level": np.sign(line.level), "slope": np.sign(line.slope - 2)}
        return abs(line.slope - 2) + abs(line.level), slopes

    bounds = Line((None, 1), None)
    result = minimize(cost, Line(0.0, 1.0), jac=True, bounds=bounds, rng=0)
    result.certificate.save(tmp_path / "c.json")
    assert result.x == pytest.approx(Line(1, 0), abs=1e-5)
    assert Certificate.load(tmp_path / "c.json").verify(cost, bounds=bounds)
    with pytest.raises(ValueError, match="does not have the names"):
        Certificate.load(tmp_path / "c.json", like={"slope": 0})


def test_layers_make_a_tree_but_rows_make_an_array():
    def total(p):
        return sum(np.abs(leaf).sum() for leaf in leaves_of(p))

    [(weights, bias)] = minimize(total, [(np.ones((2, 2)), np.ones(2))], max_evals=3).x
    assert (weights.shape, bias.shape) == ((2, 2), (2,))
    assert minimize(total, [np.ones(2), np.ones(2)], max_evals=3).x.shape == (2, 2)


def test_a_gradient_that_is_a_pair_verifies():
    def gradient(p):
        return np.sign(p[0] - 1), {"w": np.sign(p[1]["w"])}

    def both(p):
        return abs(p[0] - 1) + abs(p[1]["w"]).sum(), gradient(p)

    certificate = minimize(both, (0.0, {"w": np.ones(2)}), jac=True, rng=0).certificate
    assert certificate.verify(gradient) and certificate.verify(both)
