import numpy as np
import pytest
from helpers import cube, l1_distance, valley
from matplotlib import pyplot
from matplotlib.figure import Figure

import cutplane
import goldstein


@pytest.fixture
def ax():
    ax = Figure().subplots()
    yield ax
    ax.figure.draw_without_rendering()


def drawn(ax, label):
    return next(artist for artist in ax.get_children() if artist.get_label() == label)


def test_convergence_shows_the_history(ax):
    result = goldstein.minimize(valley, [-1.2, 1], jac=True, rng=0)
    assert goldstein.plot.convergence(result, fstar=0, label="run", ax=ax) is ax
    assert drawn(ax, "run").get_xydata().tolist() == [
        [step.nfev, step.fun] for step in result.history
    ]


def test_path_shows_the_iterates_the_ball_and_the_hull(ax):
    result = goldstein.minimize(l1_distance, [1, 2], jac=True, method="ingd", delta=0.3, rng=0)
    assert goldstein.plot.path(result, l1_distance, ax=ax) is ax
    assert drawn(ax, "iterates").get_xydata()[0].tolist() == [1, 2]
    assert drawn(ax, "delta-ball").radius == result.certificate.delta
    assert np.array_equal(ax.child_axes[0].lines[0].get_xydata(), result.certificate.gradients)


@pytest.mark.parametrize(
    ("body", "centroid"),
    [(cube(2), [0.25, 0.5]), (cutplane.Ball([0.5, 0], 1), [0.5 - 4 / 3 / np.pi, 0])],
)
def test_body_shows_what_its_cuts_leave(ax, body, centroid):
    assert cutplane.plot.body(body, [([1, 0], 0.5)], ax=ax, rng=0) is ax
    assert drawn(ax, "samples").get_xdata().max() <= 0.5
    assert drawn(ax, "centroid").get_xydata()[0] == pytest.approx(centroid, abs=0.03)


def test_the_bound_is_drawn_under_the_value(ax):
    result = cutplane.minimize(lambda x: l1_distance(x, 0.3), cube(3), rng=0)
    assert cutplane.plot.convergence(result, ax=ax) is ax
    values, bounds = (drawn(ax, label).get_ydata() for label in ("best value", "lower bound"))
    assert (len(values), values[-1], bounds[-1]) == (result.nfev, result.fun, result.lower_bound)


def test_marginals_show_the_coordinates_that_mix_worst():
    chains = np.random.default_rng(0).standard_normal((4, 100, 9))
    chains[0, :, 7] += 3
    figure = cutplane.plot.marginals(chains, names=list("abcdefghi"))
    titles = [ax.get_title("left") for ax in figure.axes]
    rhat = cutplane.diagnose(chains).rhat[7]
    assert len(titles) == 12 and titles[titles.index("h") + 1].startswith(f"R-hat {rhat:.3f}")
    pyplot.close(figure)


def test_the_closed_loop_peaks_at_its_norm(ax):
    plant = goldstein.applications.Plant([[0, 1], [-1, 0]], [0, 1], [0, 1], [1, 0], [0, 1])
    found = goldstein.applications.design(plant, max_gain=0.5, starts=1, rng=0)
    assert goldstein.plot.closed_loop(plant, found, ax=ax) is ax
    assert drawn(ax, "after").get_ydata().max() == pytest.approx(found.value, rel=1e-3)
    assert drawn(ax, "before (unstable)").get_ydata().max() > 100


def test_other_dimensions_are_refused(ax):
    with pytest.raises(ValueError, match="2-D"):
        cutplane.plot.body(cube(3), ax=ax)
    with pytest.raises(ValueError, match="2 variables"):
        goldstein.plot.path(goldstein.minimize(l1_distance, [1], jac=True), ax=ax)
