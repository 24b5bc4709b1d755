from importlib import resources

import cobra
import numpy as np
import pandas
import pytest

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
    model.add_cons_vars(model.problem.Constraint(model.reactions.PGI.forward_variable, ub=1))
    with pytest.raises(ValueError, match="net flux"):
        cutplane.Polytope.from_cobra(model)


def test_the_command_reads_sbml(capsys):
    assert main(["describe", TEXTBOOK]) == 0 and "dimension: 24" in capsys.readouterr().out


def test_a_data_frame_names_the_variables():
    rows = pandas.DataFrame([[1, 2]], columns=["bread", "milk"])
    assert cutplane.Polytope.from_bounds(0, 1, A=rows, b=[1]).names == ("bread", "milk")
    with pytest.raises(ValueError, match="different orders"):
        cutplane.Polytope.from_bounds(0, pandas.Series({"milk": 1, "bread": 2}), A=rows, b=[1])
