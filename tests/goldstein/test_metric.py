import numpy as np
import pytest

from goldstein._auto.accelerator.metric import Metric


def trained(dim, updates, rng):
    """A metric, and the same factor multiplied out."""
    root = np.diag(diagonal := 10 ** rng.uniform(-6, 6, dim))
    metric = Metric(diagonal)
    for _ in range(updates):
        pair, factor = rng.standard_normal((2, dim)) / np.sqrt(2 * dim), rng.uniform(0.9, 1.1)
        metric.update(pair, factor)
        root = factor * (root + np.outer(root @ pair[0], pair[1]))
    return metric, root, diagonal


@pytest.mark.parametrize(
    ("dim", "updates"), [(1, 3), (7, 30), (160, 0), (160, 39), (160, 40), (160, 99), (2001, 3)]
)
def test_every_form_of_the_metric_is_the_product_of_its_updates(dim, updates):
    rng = np.random.default_rng(dim)
    metric, root, units = trained(dim, updates, rng)
    vector = rng.standard_normal(dim)
    assert metric.step(vector) / units == pytest.approx(root @ vector / units, abs=1e-10)
    assert metric.slope(vector / units) == pytest.approx(vector / units @ root, abs=1e-10)
    assert metric.slopes(vector[None] / units)[0] == pytest.approx(vector / units @ root, abs=1e-10)


@pytest.mark.parametrize(("dim", "updates"), [(1, 3), (7, 30), (160, 0), (160, 9), (160, 50)])
@pytest.mark.parametrize("most", [0.01, 1e3])
def test_widening_cuts_the_axes_and_adds_the_floor(dim, updates, most):
    metric, root, floor = trained(dim, updates, np.random.default_rng(dim))
    wider = metric.widened(floor, most).slopes(np.diag(1 / floor))
    squares, axes = np.linalg.eigh((root.T / floor).T @ (root.T / floor))
    expected = np.eye(dim) + axes * np.minimum(squares, most**2) @ axes.T
    assert wider @ wider.T == pytest.approx(expected, abs=1e-9)
