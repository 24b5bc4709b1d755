"""Runs pickle as a version number and plain data."""

import io
import json
import pickle
from collections import defaultdict
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import cutplane
from cutplane import Ball, CenterOfGravity, Cut, Minimizer, Polytope, Sampler

RELEASED = Path(__file__).parents[1] / "released"
PINNED = json.loads((RELEASED / "plain_data_version_3.json").read_text())
BOX = Polytope.from_bounds([-5] * 3, 5, names=["a", "b", "c"])
CONE = Polytope.from_bounds([0] * 3, np.inf, A_eq=[[1, 1, -1]], b_eq=[0])
PROBLEMS = {
    "level": (BOX, {}),
    "whole": (BOX, {"integrality": [1, 1, 0]}),
    "ball": (Ball([0, 0, 0], 9), {}),
    "cut ball": (Ball([0, 0, 0], 9).cut([1, 0, 0], 3), {"method": "centroid", "tol": 0.1}),
    "cone": (CONE, {"method": "centroid", "tol": 0.1}),
}


def advance(run):
    x, centre = run.ask(), [1.2, 2.5, 3]
    if x.sum() > 5:
        run.tell(x, Cut([1, 1, 1], 5))
    else:
        run.tell(x, np.abs(x - centre), np.diag(np.sign(x - centre)))


def slope(points):
    return points[:, 0]


class NothingPrivate(pickle.Unpickler):
    def find_class(self, module, name):
        assert module in ("cutplane", __name__) or module.startswith("numpy"), (module, name)
        assert "random" not in module
        return super().find_class(module, name)


def reopened(run):
    return NothingPrivate(io.BytesIO(pickle.dumps(run))).load()


@cache
def samplers():
    options = [{"method": each} for each in ("coordinate", "direction", "billiard", "barrier")]
    targets = cutplane.LogDensity(slope), cutplane.Gaussian([0, 0, 0], np.eye(3))
    return [Sampler(BOX, rng=0, **each) for each in options + [{"target": t} for t in targets]]


def stages(name):
    body, options = PROBLEMS[name]
    run = Minimizer(body, rng=0, **options)
    while not run.done:
        yield run
        advance(run)
        yield run
    yield run


def layout(runs):
    """For each tag in their pickles, the names of its fields."""
    found = defaultdict(set)

    def visit(value):
        if isinstance(value, dict):
            if value.get("cutplane object", "random generator") != "random generator":
                count = len(value["arguments"] or ())
                found[value["cutplane object"]] |= {*value["fields"], f"{count} arguments"}
            value = list(value.values())
        if isinstance(value, list | tuple):
            for each in value:
                visit(each)

    for run in runs:
        found[type(run).__name__] |= set((state := run.__getstate__())["fields"])
        visit(state)
    return {tag: sorted(fields) for tag, fields in sorted(found.items())}


def every_kind_of_run():
    yield from [*samplers(), CenterOfGravity(BOX, rng=0)]
    for name in PROBLEMS:
        yield from stages(name)


def test_the_fields_are_those_of_this_version():
    """If this fails, raise the version in _plain_data.py, and add a migration."""
    assert layout(every_kind_of_run()) == PINNED


@pytest.mark.parametrize("release", ["c5b7595", "c3501c5"])
def test_migrated_runs_have_the_fields_of_new_ones(release):
    old = pickle.loads((RELEASED / f"{release}_objects.pickle").read_bytes())
    runs = [*old["minimizers"].values(), *old["samplers"].values(), old["region"]]
    defaults = {"_labels", "_names", "_row_names", "_integrality"}  # which their classes supply
    defaults.add("_cancelled")  # which no box has
    for tag, fields in layout(runs).items():
        assert set(fields) - defaults == set(PINNED[tag]) - defaults, tag


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_minimizer_goes_on_as_if_it_had_not_been_saved(name):
    *_, unsaved = stages(name)
    run = Minimizer(PROBLEMS[name][0], rng=0, **PROBLEMS[name][1])
    while not (run := reopened(run)).done:
        advance(run)
    assert reopened(run).result.success
    assert np.array_equal(run.result.history, unsaved.result.history)


def test_samplers_and_regions_go_on_as_if_they_had_not_been_saved():
    for sampler in samplers():
        assert np.array_equal(reopened(sampler).sample(70), sampler.sample(70))
    region = CenterOfGravity(BOX, rng=np.random.Generator(np.random.MT19937(0)))
    region.cut([1, 1, 0], 0)
    assert np.array_equal(reopened(region).query(), region.query())


def test_a_later_version_is_refused():
    with pytest.raises(ValueError, match="version 4; upgrade"):
        Minimizer.__new__(Minimizer).__setstate__({"version": 4})
