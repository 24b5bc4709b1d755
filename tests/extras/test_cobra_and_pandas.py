import bz2
import warnings
from importlib import resources

import cobra
import numpy as np
import pandas
import pytest
from helpers import generators
from hypothesis import given
from scipy.optimize import linprog

import cutplane
from cutplane._cli import main

TEXTBOOK = str(resources.files("cobra") / "data" / "textbook.xml.gz")


def test_fluxes_obey_the_model_and_its_added_constraints():
    model = cobra.io.read_sbml_model(TEXTBOOK)
    gap = model.reactions.PGI.flux_expression - model.reactions.FUM.flux_expression
    model.add_cons_vars(model.problem.Constraint(gap, lb=-1, ub=1))
    body = cutplane.Polytope.from_cobra(model)
    fluxes = pandas.DataFrame(cutplane.sample(body, 200, rng=0), columns=body.names)
    balance = fluxes.values @ cobra.util.create_stoichiometric_matrix(model).T
    assert body.affine_dim == 24 and np.abs(balance).max() < 1e-9
    assert 0.5 < (fluxes.PGI - fluxes.FUM).abs().max() <= 1


def network(*reactions):
    model, made = cobra.Model("toy"), {}
    for name, terms, low, high in reactions:
        reaction = cobra.Reaction(name, lower_bound=low, upper_bound=high)
        for key, amount in terms.items():
            reaction.add_metabolites(
                {made.setdefault(key, cobra.Metabolite(key, compartment="c")): amount}
            )
        model.add_reactions([reaction])
    return model


def loop():
    return network(
        ("feed", {"a": 1}, 0, 10),
        ("left", {"a": -1, "b": 1}, -10, 10),
        ("right", {"a": -1, "b": 1}, -4, 8),
        ("back", {"b": -1, "a": 1}, -6, 0),
        ("out", {"b": -1}, -2, 10),
    )


def edit(model, rng):
    first, second = (model.reactions[k] for k in rng.choice(5, 2, replace=False).tolist())
    half = first.forward_variable if rng.random() < 0.5 else first.reverse_variable
    name, size, new = f"n{rng.integers(10**9)}", int(rng.integers(1, 9)), model.problem
    total = sum(r.forward_variable + r.reverse_variable for r in (first, second))
    match rng.integers(9):
        case 0:
            half.ub = max(size, half.lb)
        case 1:
            half.lb = min(1, half.ub)
        case 2:
            model.constraints.a.lb = -size
        case 3:
            model.add_cons_vars(slack := new.Variable(name, lb=-1, ub=size))
            model.solver.update()
            model.constraints.b.set_linear_coefficients({slack: 1})
        case 4:
            model.add_cons_vars(new.Constraint(total, lb=[None, 0, 1][rng.integers(3)], ub=size))
        case 5:
            model.add_cons_vars(new.Constraint(half - second.flux_expression, lb=-size))
        case 6:
            model.constraints.a.set_linear_coefficients(
                {first.forward_variable: 2, first.reverse_variable: -2}
            )
        case 7:
            model.add_cons_vars(new.Constraint(-2 * half, lb=-size))
        case 8:
            model.add_cons_vars(new.Constraint(total - (cap := new.Variable(name, ub=size)), ub=0))
            cap.lb = 0
    model.solver.update()


@given(generators)
def test_after_any_edit_each_flux_has_the_range_that_cobra_finds(rng):
    model = loop()
    for _ in range(rng.integers(1, 4)):
        edit(model, rng)
    try:
        body = cutplane.Polytope.from_cobra(model)
    except ValueError as error:
        assert "the model's constraint" in str(error)
        return
    for column, reaction in enumerate(model.reactions):
        for sign in (1, -1):
            model.objective = {reaction: sign}
            cost = -sign * np.eye(body.dim)[column]
            finite = np.isfinite(body.b)
            ours = linprog(cost, body.A[finite], body.b[finite], body.A_eq, body.b_eq, (None, None))
            assert (-ours.fun if ours.success else np.nan) == pytest.approx(
                model.slim_optimize(), nan_ok=True
            )


def test_helpers_and_total_fluxes_are_kept_and_integers_refused():
    model = loop()
    growth, new = model.problem.Variable("growth", lb=0, ub=3), model.problem
    total = sum(r.forward_variable + r.reverse_variable for r in model.reactions)
    link = new.Constraint(growth - model.reactions.feed.flux_expression, lb=0, ub=0)
    model.add_cons_vars([growth, link, new.Constraint(total, lb=0, ub=12, name="cap")])
    body = cutplane.Polytope.from_cobra(model)
    corners = body.vertices()
    assert body.names[5:] == ("growth",) and corners[:, 0].max() == pytest.approx(3)
    assert np.abs(corners[:, :5]).sum(axis=1).max() == pytest.approx(12)
    model.constraints.cap.lb = 1
    with pytest.raises(ValueError, match="'cap'"):
        cutplane.Polytope.from_cobra(model)
    growth.type = "integer"
    with pytest.raises(ValueError, match="'growth' is integer"):
        cutplane.Polytope.from_cobra(model)


@pytest.mark.parametrize("glucose", [3, 7.3, 10, 15])
@pytest.mark.parametrize("fraction", [0.9, 1.0])
def test_bounds_from_flux_variability_are_met(glucose, fraction):
    model = cobra.io.read_sbml_model(TEXTBOOK)
    model.reactions.EX_glc__D_e.lower_bound = -glucose
    ranges = cobra.flux_analysis.flux_variability_analysis(
        model, fraction_of_optimum=fraction, processes=1
    )
    for reaction, ends in zip(model.reactions, np.sort(ranges.values), strict=True):
        reaction.bounds = tuple(ends)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*halfway")
        body = cutplane.Polytope.from_cobra(model)
    fluxes = cutplane.sample(body, 200, rng=0)
    assert np.array_equal(np.ptp(fluxes, axis=0) > 1e-6, ranges.maximum - ranges.minimum > 1e-6)
    assert np.abs(fluxes @ cobra.util.create_stoichiometric_matrix(model).T).max() < 1e-9


def test_relaxing_a_model_is_not_silent():
    model = network(("feed", {"a": 1}, 5 + 4e-13, 6), ("out", {"a": -1}, 0, 5 - 3e-13))
    with pytest.warns(UserWarning, match="halfway"):
        assert cutplane.Polytope.from_cobra(model).affine_dim == 0


@pytest.mark.parametrize("suffix", ["json", "yml", "mat", "xml"])
def test_models_are_read_from_files(tmp_path, suffix):
    savers = {"json": "save_json_model", "yml": "save_yaml_model", "mat": "save_matlab_model"}
    path, packed = tmp_path / f"m.{suffix}", tmp_path / f"m.{suffix}.bz2"
    (model := loop()).objective = "out"
    getattr(cobra.io, savers.get(suffix, "write_sbml_model"))(model, str(path))
    packed.write_bytes(bz2.compress(path.read_bytes()))
    assert cutplane.read(packed).affine_dim == cutplane.read(path).affine_dim == 3
    path.write_text("no model")
    with pytest.raises(ValueError, match="cobra can read"):
        cutplane.read(path)


def test_the_command_reads_sbml(capsys):
    assert main(["describe", TEXTBOOK]) == 0 and "dimension: 24" in capsys.readouterr().out
