"""Walkers that advance together, in blocks that each own a random stream."""

import copy
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from threading import Event
from typing import Any

import numpy as np
from scipy import sparse

from cutplane._sampling.lanes import LANES
from cutplane._support.checks import Array
from cutplane._support.progress import SILENT, Progress
from cutplane._workers import Team

# One kernel call fills at most this many floats, which stay in cache, and lasts at most this
# many nanoseconds, so that Ctrl-C is seen.
_CHUNK_FLOATS = 2**16
_CHUNK_COST = 5e7
# A task for an executor has about this many such calls.
_CHUNKS_A_TASK = 40


class Ensemble:
    """The rows of `points`, moved by `walk`. The draws do not depend on `workers`."""

    def __init__(self, walk: Any, points: Array, rng: np.random.Generator, workers: Any) -> None:
        self.walk, self.points, self.workers = walk, np.array(points, order="C"), workers
        seeds = rng.integers(2**63, size=(len(points) // min(walk.block, LANES), 2))
        self._streams = [np.random.Generator(np.random.SFC64(seed)) for seed in seeds]

    @property
    def region(self) -> Any:
        return self.walk.region

    def local_draws(self, draws: int, thin: int, advance: Progress = SILENT) -> Array:
        """The next draws in the region's coordinates, of shape (walkers, draws, d)."""
        out = np.empty((len(self.points), draws, self.region.dim))
        self._fill(out, thin, None, advance)
        return out

    def draws(self, chains: int, draws: int, thin: int, advance: Progress = SILENT) -> Array:
        """The next draws of the first `chains` walkers, in the user's coordinates."""
        origin, basis = self.region.origin, self.region.basis
        out = np.empty((chains, draws, len(origin)))
        self._fill(
            out, thin, basis if sparse.issparse(basis) else np.vstack([basis.T, origin]), advance
        )
        return out

    def _fill(self, out: Array, thin: int, to_user: Any, advance: Progress) -> None:
        size, total, cancelled = self.walk.block, out.shape[1] * thin, Event()
        chunk = min(_CHUNK_FLOATS / (self.region.dim + 1), _CHUNK_COST / self.walk.cost)
        chunk = max(1, int(chunk / min(size, LANES)))

        def deliver(block: int, done: int, kept: Array) -> None:
            slots = out[block * size :][:size, done // thin : done // thin + kept.shape[1]]
            kept = kept[: len(slots)]
            if to_user is None:
                slots[:] = kept[..., :-1]
            elif sparse.issparse(to_user):
                for chain, slot in zip(kept, slots, strict=True):
                    slot[:] = (to_user @ chain[:, :-1].T).T + self.region.origin
            else:
                np.matmul(kept, to_user, out=slots)
            advance(len(kept) * kept.shape[1])

        def fill_block(block: int) -> None:
            points, stream = self.points[block * size :][:size], self._streams[block]
            for done in range(0, total, chunk):
                if cancelled.is_set():
                    return
                deliver(
                    block,
                    done,
                    _kept(self.walk, points, stream, done, min(chunk, total - done), thin),
                )

        blocks = range(-(-len(out) // size))
        if self.workers == 1 or len(blocks) == 1:
            for block in blocks:
                fill_block(block)
        elif hasattr(self.workers, "submit"):
            self._fill_remotely(blocks, range(0, total, chunk), thin, deliver)
        else:
            with ThreadPoolExecutor(self.workers) as pool:
                try:
                    list(pool.map(fill_block, blocks))
                finally:
                    cancelled.set()

    def _fill_remotely(self, blocks: range, starts: range, thin: int, deliver: Any) -> None:
        size = self.walk.block
        with ExitStack() as stack:
            team = Team([partial(_task, self.walk, block) for block in blocks], self.workers, stack)
            for first in range(0, len(starts), _CHUNKS_A_TASK):
                some = starts[first : first + _CHUNKS_A_TASK]
                chunks = [(done, min(starts.step, starts.stop - done), thin) for done in some]
                order: Any = [self.points.copy(), list(self._streams), chunks]
                for block, answer, error, _ in team.outcomes(blocks, order):
                    if error is not None:
                        raise error
                    self.points[block * size :][:size], self._streams[block], parts = answer
                    for done, kept in zip(some, parts, strict=True):
                        deliver(block, done, kept)

    def __getstate__(self) -> dict[str, Any]:
        """An executor stays behind."""
        return vars(self) | ({"workers": 1} if hasattr(self.workers, "submit") else {})


def _kept(
    walk: Any, points: Array, rng: np.random.Generator, done: int, steps: int, thin: int
) -> Array:
    return walk.run(points, steps, rng)[:, (-done - 1) % thin :: thin]


def _task(
    walk: Any, block: int, order: list[Any]
) -> tuple[Array, np.random.Generator, list[Array]]:
    """It changes nothing that it was given, since a scheduler may run it twice."""
    everyone, streams, chunks = order
    points, rng = everyone[block * walk.block :][: walk.block].copy(), copy.deepcopy(streams[block])
    return points, rng, [_kept(walk, points, rng, *chunk).copy() for chunk in chunks]


def resampled(pool: Array, walkers: int, rng: np.random.Generator) -> Array:
    """`walkers` rows of `pool`, evenly spaced so that as few as possible repeat."""
    return pool[
        ((np.arange(walkers) + rng.random()) * (len(pool) / walkers)).astype(int) % len(pool)
    ]


def in_unit_ball(count: int, dim: int, rng: np.random.Generator) -> Array:
    """Exactly uniform points: the first d coordinates of points on the sphere in d + 2."""
    normal = rng.standard_normal((count, dim + 2))
    return normal[:, :dim] / np.sqrt(np.einsum("ij,ij->i", normal, normal))[:, None]
