import pickle
from dataclasses import dataclass
from functools import partial
from unittest.mock import Mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import torch
from helpers import valley
from scipy.optimize import NonlinearConstraint

from goldstein import Certificate, Status, check_gradient, minimize, minimize_module
from goldstein._autodiff.libraries import with_derivative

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


def regression():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 5))
    return X, X @ np.arange(5.0) + rng.normal(size=200)


@pytest.mark.parametrize("is_wrapped", [False, True])
def test_a_jitted_loss_works_before_the_solve_and_after_it(is_wrapped):
    X, y = regression()
    jitted = jax.jit(lambda w: jnp.abs(X @ w - y).mean())
    loss = (lambda w: jitted(w)) if is_wrapped else jitted
    assert loss(np.zeros(5)).dtype == np.float32
    result = minimize(loss, np.zeros(5), jac="jax", rng=0)
    assert result.fun == pytest.approx(np.abs(X @ result.x - y).mean(), rel=1e-14)
    assert loss(result.x).dtype == np.float32 and result.certificate.verify(loss, autodiff="jax")
    assert loss(result.x) == pytest.approx(result.fun, rel=1e-5)


def test_a_jitted_loss_with_no_gradient_is_an_error():
    with pytest.raises(ValueError, match="no gradient"):
        minimize(jax.jit(lambda x: jax.lax.stop_gradient(x).sum()), [1.0], jac="jax")


@partial(jax.tree_util.register_dataclass, data_fields=["w", "bias"], meta_fields=["power"])
@dataclass
class Layer:
    w: np.ndarray
    bias: np.ndarray | None
    power: int


@pytest.mark.parametrize("prepare", [jax.jit, lambda fun: fun])
def test_a_registered_dataclass_keeps_its_form(prepare, tmp_path):
    start = [Layer(np.zeros(2), None, 2), Layer(np.zeros(1), np.zeros(1), 1)]
    cost = prepare(lambda p: sum(abs(each.w - each.power).sum() for each in p) + abs(p[1].bias[0]))
    bounds = [{"w": (None, 1.5)}, None]
    result = minimize(cost, start, jac="jax", bounds=bounds, rng=0)
    assert jax.tree.structure(result.x) == jax.tree.structure(start)
    assert result.fun == pytest.approx(1, abs=1e-5)
    result.certificate.save(tmp_path / "c.json")
    for certificate in (
        Certificate.load(tmp_path / "c.json", like=start),
        pickle.loads(pickle.dumps(result)).certificate,
    ):
        assert certificate.verify(cost, bounds=bounds, autodiff="jax")


def test_a_start_may_require_a_gradient():
    start = torch.zeros(2, requires_grad=True)
    assert minimize(lambda w: (w - 1).abs().sum(), start, jac="torch", rng=0).success
    assert minimize(lambda p: (p["w"] - 1).abs().sum(), {"w": start}, jac="torch", rng=0).success


def test_complex_parameters_are_refused():
    layer = torch.nn.Linear(1, 1, dtype=torch.complex128)
    with pytest.raises(ValueError, match="'weight' is complex"):
        minimize_module(layer, lambda: layer.weight.abs().sum())
    with pytest.raises(ValueError, match="numeric"):
        minimize(lambda p: p["z"].abs().sum(), {"z": layer.weight}, jac="torch")


@pytest.mark.parametrize("is_tensor", [False, True])
def test_a_constraint_sees_the_module_at_its_point(is_tensor):
    X, y = map(torch.tensor, regression())
    net = torch.nn.Linear(5, 1, bias=False).double()
    net.weight.data[:] = 3.01
    room = (
        (lambda x: 1 - net.weight.norm()) if is_tensor else lambda x: 1 - net.weight.norm().item()
    )
    ball = {"type": "ineq", "fun": room}
    result = minimize_module(net, lambda: (net(X)[:, 0] - y).abs().mean(), constraints=ball, rng=0)
    assert result.status == (Status.CERTIFIED if is_tensor else Status.CONVERGED)
    assert net.weight.norm().item() == pytest.approx(1, abs=1e-6) and result.fun < 3.832


def test_bounds_on_a_module_go_by_name():
    net = torch.nn.Linear(2, 1).double()
    minimize_module(
        net, lambda: (net.weight - 2).abs().sum() + net.bias.abs(), bounds={"bias": (1, 3)}, rng=0
    )
    assert net.bias.item() == 1 and net.weight[0].tolist() == pytest.approx([2, 2], abs=1e-5)


def test_many_rows_take_one_backward_pass(monkeypatch):
    monkeypatch.setattr(torch.autograd, "grad", grad := Mock(wraps=torch.autograd.grad))
    matrix = np.random.default_rng(0).normal(size=(100, 60))
    both = with_derivative(lambda x: torch.tensor(matrix) @ x.sin(), "torch", scalar=False)
    assert both(np.ones(60))[1] == pytest.approx(matrix * np.cos(1)) and grad.call_count == 1


def tensors_on_a_plane():
    torch.manual_seed(2)
    X = torch.randn(30, 3, dtype=torch.float64)
    return X, X @ torch.tensor([1.0, 2, 3], dtype=torch.float64) + 1


def test_a_loss_that_does_not_repeat_itself_is_refused():
    (X, y), dropout = tensors_on_a_plane(), torch.nn.Dropout(0.5)
    net = torch.nn.Sequential(dropout, torch.nn.Linear(3, 1)).double()
    with pytest.raises(ValueError, match="dropout"):
        minimize_module(net, lambda: (net(X)[:, 0] - y).abs().mean())
    with pytest.raises(ValueError, match="dropout"):
        minimize(lambda w: (dropout(X) @ w - y).abs().mean(), np.zeros(3), jac="torch")


def test_batch_norm_keeps_the_statistics_of_the_result_alone():
    X, y = tensors_on_a_plane()
    net = torch.nn.Sequential(torch.nn.Linear(3, 1), torch.nn.BatchNorm1d(1)).double()
    minimize_module(net, lambda: (net(X)[:, 0] - y).abs().mean(), max_evals=600, rng=0)
    assert net[1].num_batches_tracked == 1 and net[1].momentum == 0.1
    assert (net.eval()(X)[:, 0] - y).abs().mean() < 0.1  # the running variance divides by n - 1


def test_a_sparse_gradient():
    table, rows = torch.nn.Embedding(4, 1, sparse=True).double(), torch.arange(4)
    assert minimize_module(table, lambda: (table(rows) - 2).abs().sum(), rng=0).fun < 1e-4


def test_a_tensor_is_moved_to_the_cpu_before_it_is_read():
    elsewhere = Mock(spec=["detach"])
    elsewhere.detach().cpu.return_value = torch.ones(1)
    assert minimize(lambda x: (x[0], elsewhere), [1], jac=True, bounds=[(0, 2)]).x == 0


def test_random_numbers_that_change_with_the_precision_are_refused():
    def draws():
        return jax.random.normal(jax.random.key(0), (2,))

    with pytest.raises(ValueError, match="draws other numbers"):
        minimize(lambda x: jnp.abs(x - draws()).sum(), [0.0, 0.0], jac="jax")
    fixed = draws()
    assert minimize(lambda x: jnp.abs(x - fixed).sum(), [0.0, 0.0], jac="jax", rng=0).success


def test_a_callback_may_call_a_jitted_part_of_the_objective():
    A, seen = np.random.default_rng(0).normal(size=(8, 2)), []
    misfit = jax.jit(lambda x: jnp.abs(A @ x - A @ np.array([1.0, 2.0])).sum())
    result = minimize(
        lambda x: 2 * misfit(x), [0.0, 0.0], jac="jax", callback=lambda x: seen.append(misfit(x))
    )
    assert result.success and float(seen[-1]) < 1e-4
