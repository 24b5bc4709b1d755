"""The barrier walk as a Markov chain, and its warm-up."""

from typing import NamedTuple

import numpy as np

from cutplane._geometry.elimination import solve_equalities
from cutplane._sampling.barrier import rattle
from cutplane._sampling.barrier.centre import Centre
from cutplane._sampling.barrier.pattern import analyse
from cutplane._sampling.diagnostics import correlation_times
from cutplane._sampling.lanes import FEW_LANES, aligned
from cutplane._support.checks import Array
from cutplane._support.progress import Progress

# The mass of a variable that the others determine. It limits how fast it nears a bound.
_LEAST_MASS = 0.05
_ACCEPTANCE = 0.93
# In units of time, in which a free variable's logit moves by about 1. A longer memory mixes the
# means faster, but the variances slower.
_MEMORY = 4.0
_TUNING_ROUNDS, _TUNING_STEPS = 12, 24
# A trial is trusted once it is this many correlation times long.
_TRUSTED = 10
_FIRST_RECORDS, _MAX_TRIAL_STEPS = 96, 20_000
# Short trials underestimate a correlation time.
_MARGIN = 1.25
# Steps of the chain, in one correlation time.
PACE = 3


class BarrierWalk:
    """A walker is a row of positions, momenta, and the level of its Metropolis test.

    One step of the chain is `stride` steps of the integrator.
    """

    block = FEW_LANES

    def __init__(self, centre: Centre) -> None:
        self.region = centre.form
        self._caps = centre.caps
        self._pattern = analyse(centre.form.A)
        self.stride, self.step_length, self.memory = 1, 0.02, _MEMORY
        self._mass = self._wanted_mass(np.zeros((self.region.dim, 1)), centre.freedoms[:, None])

    @property
    def cost(self) -> float:
        return self.stride * self._pattern.cost

    def run(self, points: Array, steps: int, rng: np.random.Generator) -> Array:
        """As for the other walks, but the last coordinate of the trace is the potential."""
        return self._run(points, steps, rng)[0]

    def tune(self, points: Array, gain: float, rng: np.random.Generator) -> None:
        """The masses follow the variables' freedoms, and the step length the acceptance rate."""
        masses, rates = [], []
        for _ in range(_TUNING_STEPS // self.stride):
            _, state, rate = self._run(points, 1, rng)
            masses.append(self._wanted_mass(state[rattle.POSITION], state[rattle.FREEDOM]))
            rates.append(rate)
        self._mass = 0.6 * self._mass + 0.4 * np.mean(masses, axis=0)
        ratio = (1 - _ACCEPTANCE) / (1.001 - float(np.mean(rates)))
        self.step_length = min(self.step_length * min(max(ratio**gain, 0.4), 1.8), 1.0)

    def chart(self) -> tuple[Array, Array]:
        """Variables that determine the rest, and the dense map from them to the user's."""
        form = self.region
        solutions = solve_equalities(form.A, np.zeros(form.A.shape[0]), np.ones(form.dim))
        free = np.delete(np.arange(form.dim), solutions.pivots)
        return free, (form.basis @ solutions.basis).toarray()

    def _wanted_mass(self, w: Array, freedoms: Array) -> Array:
        """The curvature of the potential along each logit."""
        form = self.region
        lower, upper = form.lower[:, None], form.upper[:, None]
        rates = (w - lower) / (upper - lower) * (upper - w)
        curvature = (form.stiffness + self._caps**-2) * np.mean(rates**2, axis=1)
        return np.clip(np.nan_to_num(freedoms), 0, 1).mean(axis=1) + _LEAST_MASS + curvature

    def _run(
        self, points: Array, steps: int, rng: np.random.Generator
    ) -> tuple[Array, Array, float]:
        form, count = self.region, self.region.dim
        shapes = (
            (2, 5, count),
            (3, len(self._pattern.indices) + 1),
            (4, count),
            (form.A.shape[0],),
            (5,),
        )
        space = rattle.Space(*(aligned(*shape, FEW_LANES) for shape in shapes))
        box = rattle.Box(form.lower, form.upper, self._mass**-0.5, form.stiffness, form.slope)
        moving, levels = space.states[0, :2].reshape(-1, FEW_LANES), points[:, -1].copy()
        moving[:] = points[:, :-1].T
        # A chain that the usual step cannot move gets shorter ones from time to time.
        lengths = self.step_length * np.minimum(1.0, 4 * rng.random((steps, self.stride)) ** 0.5)
        normals = rng.standard_normal((steps, -(-self.stride // rattle.REFRESH), count, FEW_LANES))
        trace, accepted = np.empty((FEW_LANES, steps, count + 1)), np.zeros(FEW_LANES)
        rattle.run(
            self._pattern, box, space, levels, lengths, self.memory, normals, trace, accepted
        )
        points[:, :-1], points[:, -1] = moving.T, levels
        return trace, space.states[0], float(accepted.mean()) / lengths.size


class Warm(NamedTuple):
    walk: BarrierWalk
    points: Array
    correlation_time: float
    steps: int
    trusted: bool


def warm_up(centre: Centre, walkers: int, rng: np.random.Generator, advance: Progress) -> Warm:
    """One block of chains does it all. The other walkers start from places where it has been."""
    walk, count = BarrierWalk(centre), centre.form.dim
    points = np.column_stack(
        [
            np.zeros((FEW_LANES, count)),
            rng.standard_normal((FEW_LANES, count)),
            rng.uniform(-1, 1, FEW_LANES),
        ]
    )
    walk.stride = 6
    for done in range(_TUNING_ROUNDS):
        # At first the chains fall from the centre, and must lose the speed that this gives them.
        walk.memory = _MEMORY if 2 * done >= _TUNING_ROUNDS else 0.5
        walk.tune(points, 0.25 if 3 * done < 2 * _TUNING_ROUNDS else 0.1, rng)
        advance(FEW_LANES)
    walk.stride, goal, traces, visited = 4, _FIRST_RECORDS, list[Array](), list[Array]()
    while True:
        while len(traces) < goal // 2:  # short calls, so that Ctrl-C is seen
            traces.append(walk.run(points, 2, rng))
            if len(traces) % 4 == 0:
                visited.append(points.copy())
            advance(2 * FEW_LANES)
        series, steps = np.moveaxis(np.hstack(traces), 2, 0), 2 * len(traces) * walk.stride
        time = walk.stride * _slowest(series[:-1])
        # The potential sums over all the variables, so it shows a drift that none of them does.
        drift = walk.stride * correlation_times(series[-1:])[0]
        trusted = bool(steps >= _TRUSTED * max(time, drift / 3))
        if trusted or steps >= _MAX_TRIAL_STEPS:
            break
        if goal < 2 * _FIRST_RECORDS:
            goal += _FIRST_RECORDS // 4
        else:  # so that the memory stays bounded
            traces = [
                np.hstack([a[:, 1:], b[:, 1:]])
                for a, b in zip(traces[::2], traces[1::2], strict=True)
            ]
            walk.stride, goal, visited = 2 * walk.stride, goal // 2, visited[1::2]
    walk.stride = max(round(time / PACE), 1)
    starts = [visited[k] for k in np.linspace(len(visited) - 1, 0, walkers // FEW_LANES, dtype=int)]
    return Warm(walk, np.vstack(starts), time / walk.stride, steps, trusted)


def _slowest(series: Array) -> float:
    """The longest correlation time. The largest of thousands of estimates is mostly noise, so half
    of the chains pick the slow variables and the others time them.
    """
    first, second = (
        np.concatenate(
            [correlation_times(series[j : j + 512, chains]) for j in range(0, len(series), 512)]
        )
        for chains in (slice(0, None, 2), slice(1, None, 2))
    )
    slow = 1 + len(series) // 100
    crossed = second[np.argsort(first)[-slow:]].mean() + first[np.argsort(second)[-slow:]].mean()
    return float(max(_MARGIN * crossed / 2, 0.7 * np.minimum(first, second).max(), 1.0))
