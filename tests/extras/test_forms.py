"""Series, trees of tensors, tall Jacobians by autodiff, and python-control's systems."""

import control
import jax.numpy as jnp
import numpy as np
import pandas
import pytest
import torch

import goldstein
from goldstein import applications

s, SISO = control.tf("s"), {"nmeas": 1, "ncon": 1, "rng": 0}
PLANT = control.tf(*control.pade(2, 4)) * 1.5 / ((10 * s + 1) * (s + 1))
quietly = pytest.mark.filterwarnings("ignore::FutureWarning")  # from augw


def test_a_series_is_matched_by_its_labels(tmp_path):
    goal = pandas.Series({"milk": 1.0, "bread": -2.0})

    def fun(x):
        return (x - goal).abs().sum(), np.sign(x - goal)

    start, bounds = pandas.Series({"milk": 0, "bread": 0}), {"bread": (-1, 0)}
    result = goldstein.minimize(
        lambda x: (fun(x)[0], fun(x)[1][::-1]), start, jac=True, bounds=bounds, rng=0
    )
    assert result.x.round(5).to_dict() == {"milk": 1, "bread": -1}
    result.certificate.save(tmp_path / "c.json")
    assert goldstein.Certificate.load(tmp_path / "c.json").verify(fun, bounds=bounds)
    with pytest.raises(ValueError, match="lacks the name 'milk'"):
        goldstein.minimize(fun, start, jac=True, x_scale=pandas.Series({"bread": 1}))


@pytest.mark.parametrize(("library", "module"), [("torch", torch), ("jax", jnp)])
def test_a_tree_and_many_residuals_by_autodiff(library, module):
    def errors(p):
        t = module.asarray(np.linspace(0, 1, 2001))
        return p["line"]["slope"] * t + p["offset"][0] - t**2

    start = {"line": {"slope": 0.0}, "offset": np.zeros(1)}
    result = goldstein.minimax(errors, start, jac=library, absolute=True, rng=0)
    assert result.fun == pytest.approx(0.125) and result.x["line"]["slope"] == pytest.approx(1)
    assert result.certificate.verify(lambda p: abs(errors(p)).max(), autodiff=library)


@quietly
def test_a_present_pid_is_kept_in_any_form():
    plant = control.augw(PLANT, (s / 2 + 0.15) / (s + 1.5e-4), control.tf(0.05, 1))
    present = 2 + 0.2 / s + s / (s / 20 + 1)
    for start in (present, control.ss(present)):
        found = applications.design(
            plant, structure=applications.PID(), starts=[start], max_evals=1, **SISO
        )
        assert found.gains == pytest.approx((2, 0.2, 1)) and found.value == pytest.approx(
            1.2083, abs=1e-4
        )
    entries = np.block(
        [[found.controller.D, found.controller.C], [found.controller.B, found.controller.A]]
    )
    assert applications.hinf_norm(plant, 2, nmeas=1, ncon=1)(entries)[0] == pytest.approx(
        found.value
    )
    assert len(goldstein.plot.closed_loop(plant, found, before=1 + 0.1 / s).lines) == 2


@quietly
def test_an_integrator_in_a_weight_gets_the_remedy():
    plant = control.augw(PLANT, (s / 2 + 0.15) / s, control.tf(0.05, 1))
    assert "weight" in applications.design(plant, structure=applications.PID(), **SISO).message
