import jax
import jax.numpy as jnp
import numpy as np
import pytest
import torch
from helpers import valley
from scipy.optimize import NonlinearConstraint

from goldstein import Status, check_gradient, minimize, minimize_module

LIBRARIES = {"torch": torch, "jax": jnp}


@pytest.mark.parametrize("name", LIBRARIES)
def test_autodiff_certificates_verify_against_the_hand_gradient(name):
    def fun(x, steepness):
        assert "float64" in str(x.dtype)
        return (1 - x[0]) ** 2 + steepness * LIBRARIES[name].abs(x[1] - x[0] ** 2)

    result = minimize(fun, np.float32([-1.2, 1]), (8,), jac=name, rng=0)
    assert result.success and result.certificate.verify(valley)
    assert result.certificate.verify(fun, (8,), autodiff=name)
    assert not result.certificate.verify(fun, (7,), autodiff=name)
    assert check_gradient(fun, [1, 1], (8,), jac=name, rng=0)


@pytest.mark.parametrize(("name", "relu"), [("torch", torch.relu), ("jax", jax.nn.relu)])
def test_autodiffs_false_zero_is_not_certified(name, relu):
    result = minimize(lambda x: relu(x) - relu(-x) + 2 * relu(-1 - x), 0, jac=name, rng=0)
    assert result.success and result.x == pytest.approx([-1], abs=1e-6)


@pytest.mark.parametrize("name", LIBRARIES)
def test_constraints_follow_the_objectives_autodiff(name):
    ring = NonlinearConstraint(lambda x: LIBRARIES[name].stack([x @ x, x[0]]), [1, -9], [1, 9])
    result = minimize(lambda x: x[0] + x[1], [0.3, -1.0], jac=name, constraints=ring, rng=0)
    assert result.status == Status.CERTIFIED and result.fun == pytest.approx(-(2**0.5))
    assert result.certificate.verify(lambda x: x[0] + x[1], constraints=ring, autodiff=name)


def test_a_nan_gradient_names_its_usual_cause():
    with pytest.raises(ValueError, match="norm or a root at 0"):
        minimize(lambda x: x[0] ** 2 + jnp.linalg.norm(jnp.maximum(-x, 0)), [1, 1], jac="jax")


def test_a_flat_region_under_jax_is_no_error():
    assert minimize(lambda x: jax.nn.relu(x).sum(), [-1.0], jac="jax", rng=0).success


@pytest.mark.parametrize(
    ("dtype", "status"), [(torch.float64, Status.CERTIFIED), (torch.float32, Status.CONVERGED)]
)
def test_a_module_is_left_at_the_result(dtype, status):
    torch.manual_seed(0)
    inputs, net = torch.randn(30, 2, dtype=dtype), torch.nn.Linear(2, 1, dtype=dtype)
    targets = inputs @ torch.tensor([[2.0], [-1.0]], dtype=dtype) + 0.5
    targets[:3] += 10  # outliers, which a 1-norm fit ignores
    result = minimize_module(net, lambda: (net(inputs) - targets).abs().mean(), rng=0)
    assert result.status == status and (net(inputs) - targets).abs().mean().item() == result.fun
    assert [*net.weight[0].tolist(), net.bias.item()] == pytest.approx([2, -1, 0.5], abs=1e-3)


def test_jax_is_left_in_single_precision_and_may_be_jitted():
    fun = jax.jit(lambda x: jnp.abs(x - np.pi).sum())
    assert minimize(fun, np.zeros((2, 2)), jac="jax", delta=1e-10, rng=0).x == pytest.approx(
        np.pi, abs=1e-10
    )
    assert jnp.zeros(1).dtype == np.float32


def test_torch_works_under_no_grad_and_with_changes_in_place():
    with torch.no_grad():
        assert minimize(
            lambda x: x.sub_(2).abs().sum(), [0.0], jac="torch", rng=0
        ).x == pytest.approx([2], abs=1e-6)


@pytest.mark.parametrize(
    ("name", "fun", "cause"),
    [
        ("torch", lambda x: x.detach().sum(), "no gradient"),
        ("torch", lambda x: x.float().sum(), "float64"),
        ("torch", lambda x: x, "one element"),
        ("jax", lambda x: abs(x[0].item()) + abs(x[1].item()), "no gradient"),
        ("jax", lambda x: jax.lax.stop_gradient(x).sum(), "no gradient"),
        ("jax", lambda x: x, "one element"),
        ("jax", lambda x: x.astype(np.float32).sum(), "float64"),
    ],
)
def test_a_broken_graph_or_lost_precision_is_an_error(name, fun, cause):
    with pytest.raises(ValueError, match=cause):
        minimize(fun, [1.0, 2.0], jac=name)
