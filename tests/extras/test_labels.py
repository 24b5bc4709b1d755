"""Arguments with pandas labels."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import NonlinearConstraint

import cutplane
import goldstein
from cutplane import Ball, Cut, Exponential, Gaussian, LogDensity, Polytope

NAMES, ROWS = ["stocks", "bonds", "gold"], ["risk", "cost"]
A = pd.DataFrame([[3.0, 1, 2], [1, 0, 1]], ROWS, NAMES)
B, TOP = pd.Series([2.5, 0.9], ROWS), pd.Series([1, 0.8, 0.6], NAMES)
POINT = pd.Series([0.3, 0.7, 0.1], NAMES)
COVARIANCE = pd.DataFrame(np.diag([1, 2, 3]) + 0.5, NAMES, NAMES) / 100
BODY = Polytope.from_bounds(0, TOP, A=A, b=B)


def stated(body):
    return np.c_[body.A, body.b]


def draws(target):
    return cutplane.sample(BODY, 5, target=target, rng=0)


def whitened(target):
    """The law itself, since the draws depend on the order in which a covariance is factored."""
    return cutplane.moments(BODY, target=target, tol=0.02, rng=0).centroid


def cut_region(mix):
    region = cutplane.CenterOfGravity(BODY, rng=0)
    region.cut(mix(TOP), 0.7)
    region.cut_to_level(mix(POINT), 1, mix(A.loc["risk"]), 1)
    return region.centroid


def components(mix, x):
    errors = A @ x - B / 2
    return mix(errors.abs()), mix(A.mul(np.sign(errors), axis=0)), mix(0 * B)


def told(mix):
    run = cutplane.Minimizer(BODY, x0=mix(POINT), rng=0)
    run.tell(mix(POINT), *components(lambda table: table, POINT))
    run.tell(mix(TOP), Cut(mix(TOP), 1))
    run.tell(mix(POINT / 2), *components(mix, POINT / 2))
    return run.ask()


def convex(mix):
    limit = lambda x: (POINT @ x - 0.2, mix(POINT))  # noqa: E731
    distance = lambda x: (abs(x - TOP).sum(), mix(np.sign(x - TOP)))  # noqa: E731
    return cutplane.minimize(distance, BODY, x0=mix(POINT), constraints=limit, rng=0).x


def feasible(mix):
    oracle = lambda x: None if POINT @ x > 0.7 else (-mix(POINT), -0.71)  # noqa: E731
    return cutplane.find_feasible(oracle, BODY, rng=0).x


def nonsmooth(solver, mix):
    rows = NonlinearConstraint(lambda x: mix(A @ x), 0 * B, mix(B), jac=lambda x: mix(A))
    options = {"bounds": (mix(0 * TOP), mix(TOP)), "constraints": rows, "x_scale": mix(TOP)}
    if solver is goldstein.minimize:
        distance = lambda x: (abs(x - 1).sum(), mix(np.sign(x - 1)))  # noqa: E731
        return solver(distance, POINT, jac=True, rng=0, **options).x
    first = iter([lambda table: table])  # it sets the order of `residuals`
    errors = lambda x: next(first, mix)(A @ x - 2 * B)  # noqa: E731
    options |= {"l1": mix(TOP)} if solver is goldstein.fit else {"absolute": True}
    return solver(errors, POINT, jac=lambda x: mix(A), rng=0, **options).x


JOBS = {
    "Polytope": lambda mix: stated(Polytope(mix(A).loc[ROWS], mix(B), names=NAMES)),
    "equalities": lambda mix: Polytope(A, B, mix(A), mix(A @ POINT)).contains(POINT, tol=1e-9),
    "from_bounds": lambda mix: stated(Polytope.from_bounds(mix(POINT), mix(TOP), A=A, b=mix(B))),
    "box": lambda mix: stated(Polytope.box(POINT, mix(TOP))),
    "from_vertices": lambda mix: Polytope.from_vertices(mix(A)).contains(mix(A)).all(),
    "cut": lambda mix: stated(BODY.cut(mix(POINT), 1)),
    "unnamed": lambda mix: stated(Polytope.box([0] * 3, 1).cut(TOP, 1).cut(mix(POINT), 1)),
    "Ball": lambda mix: Ball(mix(POINT), 0.01).cut(mix(TOP), 1).contains(mix(POINT)),
    "intersect": lambda mix: BODY.intersect(Ball(mix(POINT), 0.01)).contains(POINT),
    "contains": lambda mix: BODY.contains(mix(POINT)),
    "Gaussian": lambda mix: whitened(Gaussian(mix(POINT), mix(COVARIANCE))),
    "of names": lambda mix: draws(Gaussian(mix(POINT), mix(COVARIANCE), of=NAMES)),
    "of indices": lambda mix: whitened(Gaussian(mix(POINT), mix(COVARIANCE), of=[0, 1, 2])),
    "of a matrix": lambda mix: draws(Gaussian(B / 2, np.diag([0.1, 0.2]), of=mix(A))),
    "Exponential": lambda mix: draws(Exponential(mix(10 * POINT))),
    "LogDensity": lambda mix: draws(LogDensity(lambda x: -x[:, 0], start=mix(POINT))),
    "volume": lambda mix: (
        cutplane.volume(BODY, target=Gaussian(mix(POINT), mix(COVARIANCE)), rtol=0.005, rng=0).value
    ),
    "StudentT": lambda mix: (
        cutplane.volume(
            Polytope.box(0 * TOP, TOP),
            target=cutplane.StudentT(mix(POINT), mix(COVARIANCE), 3),
            rng=0,
        ).value
    ),
    "Quadratic": lambda mix: cutplane.minimize(
        cutplane.Quadratic(mix(COVARIANCE), mix(-COVARIANCE @ POINT)), BODY, tol=1e-12, rng=0
    ).x.round(4),
    "integrality": lambda mix: (
        cutplane.minimize(
            lambda x: (abs(x - POINT).sum(), np.sign(x - POINT)),
            BODY,
            integrality=mix(POINT > 0.5) * 1,
            rng=0,
        ).x
    ),
    "CenterOfGravity": cut_region,
    "Minimizer": told,
    "cutplane.minimize": convex,
    "find_feasible": feasible,
    "minimize": lambda mix: nonsmooth(goldstein.minimize, mix),
    "minimax": lambda mix: nonsmooth(goldstein.minimax, mix),
    "fit": lambda mix: nonsmooth(goldstein.fit, mix),
}


@pytest.mark.parametrize("job", JOBS)
@settings(max_examples=4)
@given(st.permutations(NAMES), st.permutations(ROWS))
def test_permuting_labelled_inputs_never_changes_the_answer(job, names, rows):
    def mix(table):
        for axis, labels in enumerate(table.axes):
            table = table.reindex(names if len(labels) == 3 else rows, axis=axis)
        return table

    is_estimate = job in ("Gaussian", "of indices", "volume", "StudentT")
    expected = np.asarray(JOBS[job](lambda table: table), dtype=float)
    assert np.asarray(JOBS[job](mix), dtype=float) == pytest.approx(
        expected, abs=0.01 * is_estimate + 1e-9
    )


@pytest.mark.parametrize(
    "use",
    [
        lambda odd: BODY.cut(odd, 1),
        lambda odd: BODY.contains(odd),
        lambda odd: Polytope.from_bounds(0, odd, A=A, b=B),
        lambda odd: draws(Gaussian(odd, np.eye(len(odd)))),
        lambda odd: draws(Exponential(odd)),
        lambda odd: cutplane.minimize(lambda x: (odd.to_numpy() @ x, odd), BODY, rng=0),
    ],
)
def test_labels_that_do_not_match_are_an_error(use):
    with pytest.raises(ValueError, match=r"unknown labels 'oil'.* lacks the labels 'gold'"):
        use(POINT.rename({"gold": "oil"}))
    with pytest.raises(ValueError, match=r"shares no label.*to_numpy"):
        use(POINT.set_axis(list("abc")))
    use(POINT.reset_index(drop=True))
    use(POINT.rename({"gold": " Gold", "bonds": "BONDS "}))


def test_a_shuffled_default_index_is_matched():
    body = Polytope(pd.DataFrame(np.eye(3)), pd.Series([5.0, 1, 3]).sort_values())
    assert body.b.tolist() == [5, 1, 3] and body.names is None


def test_a_printed_result_names_the_variables_and_the_active_constraints():
    body = pickle.loads(pickle.dumps(BODY.cut(TOP, 9)))
    text = repr(cutplane.minimize(lambda x: (-x[0], [-1, 0, 0]), body, rng=0))
    assert "stocks=0.8333" in text and "active: risk, bonds >= 0, gold >= 0" in text
    assert "gold=" in repr(cutplane.moments(BODY, rng=0))


def test_a_series_keeps_its_index_whole(tmp_path):
    index = pd.MultiIndex.from_product([["n", "s"], ["a", "b"]], names=["region", "item"])
    price = pd.Series([1.0, 2.0], pd.Index(["a", "b"], name="item"))

    def cost(x):
        return (x * price - 1).abs().sum(), np.sign(x * price - 1) * price

    result = goldstein.minimize(cost, pd.Series(0.0, index), jac=True, rng=0)
    result.certificate.save(tmp_path / "c.json")
    assert result.x.index.identical(index)
    assert goldstein.Certificate.load(tmp_path / "c.json").verify(cost)


@pytest.mark.parametrize("index", [["a", "b"], [0, 1]])
def test_a_pair_of_series_is_low_and_high(index):
    low, high = pd.Series([0.0, 1.0], index), pd.Series([5.0, 7.0], index)
    result = goldstein.minimize(lambda x: abs(x - 10).sum(), low, bounds=(low, high[::-1]), rng=0)
    assert list(result.x) == [5, 7]


def test_pandas_reads_a_journal(tmp_path):
    def fun(x):
        return (np.nan, x) if x[0] > 0.2 else (abs(x).sum(), np.sign(x))

    cutplane.minimize(fun, BODY, journal=tmp_path / "run.jsonl", rng=0)
    table = pd.read_json(tmp_path / "run.jsonl", lines=True)
    assert len(table) == 1 + len(cutplane.Journal.read(tmp_path / "run.jsonl")) > 3


def test_rows_in_a_list_of_series_are_matched():
    rows = [A.loc["cost"][::-1], A.loc["risk"]]
    body = Polytope.from_bounds(0, TOP, A=rows, b=B, names=NAMES)
    assert np.array_equal(body.A[:2], A.iloc[::-1]) and body.b[:2].tolist() == [0.9, 2.5]
    assert BODY.contains([POINT[::-1] / 2, POINT / 2]).all()


def test_a_jacobian_in_a_list_of_series_is_matched():
    def residuals(p):
        return (A @ p - B).to_numpy()

    result = goldstein.fit(residuals, POINT, jac=lambda p: [row[::-1] for _, row in A.iterrows()])
    assert result.success and result.fun < 1e-9


def test_letter_case_matters_only_where_it_tells_names_apart():
    body = Polytope.from_bounds(0, 9, names=["oil", "gas"])
    assert body.cut(pd.Series({"Gas ": 1, "Oil": 0}), 1).contains([[0, 5], [5, 0]]).tolist() == [
        False,
        True,
    ]
    with pytest.raises(ValueError, match="unknown labels 'Co'"):
        Polytope.from_bounds(0, 9, names=["CO", "co"]).cut(pd.Series({"Co": 1, "co": 0}), 1)


def test_integer_labels_are_not_taken_for_positions():
    body, measured = Polytope.box(pd.Series(0.0, index=[1, 2, 3]), 10), pd.Series({1: 1.0})
    for mean in measured, [1.0]:
        points = cutplane.sample(
            body, 99, target=Gaussian(mean, [[1e-4]], of=measured.index), rng=0
        )
        assert np.abs(points[:, 0] - 1).max() < 0.1
    with pytest.raises(ValueError, match="may be positions"):
        cutplane.sample(body, 9, target=Gaussian([1.0], [[1e-4]], of=[1]))


def pulled_up(p):
    return (p - 50).abs().sum(), np.sign(p - 50)


@pytest.mark.parametrize("columns", [["lb", "ub"], ["low", "high"], [0, 1]])
@pytest.mark.parametrize(
    ("names", "index"), [("ab", "ba"), ("ab", "BA"), ([7, 3], [3, 7]), ([7, 3], "37")]
)
def test_a_frame_of_bounds_is_matched_whatever_its_columns(columns, names, index):
    bounds = pd.DataFrame([[0, 10], [0, 1]], list(index), columns)
    start = pd.Series(0.0, list(names))
    result = goldstein.minimize(pulled_up, start, jac=True, bounds=bounds, rng=0)
    assert result.x.tolist() == pytest.approx([1, 10])


@pytest.mark.parametrize(("index", "cause"), [("aa", "twice"), ("aA", "twice"), ("xy", "to_numpy")])
def test_a_frame_of_bounds_with_bad_labels_is_refused(index, cause):
    bounds = pd.DataFrame([[0, 1], [0, 10]], list(index))
    with pytest.raises(ValueError, match=cause):
        goldstein.minimize(pulled_up, pd.Series({"a": 0.0, "b": 0.0}), jac=True, bounds=bounds)


def test_a_frame_among_the_parameters_keeps_its_labels():
    shuffled = (A + 1).iloc[::-1, ::-1]

    def fun(p):
        slopes = pd.DataFrame(np.sign(p["W"] - 3.5), ROWS, NAMES)
        return np.abs(p["W"] - 3.5).sum(), {"W": slopes.iloc[::-1, ::-1]}

    inside = goldstein.minimize(fun, {"W": 0 * A}, jac=True, bounds={"W": (0, shuffled)}, rng=0)
    alone = goldstein.minimize(lambda W: abs(W - 3.5).sum(), 0 * A, bounds=(0, shuffled), rng=0)
    for found in inside.x["W"], alone.x:
        assert found == pytest.approx(np.minimum(A + 1, 3.5).to_numpy(), abs=1e-4)
