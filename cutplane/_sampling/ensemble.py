"""Walkers that advance together, in blocks that each own a random stream."""

from concurrent.futures import ThreadPoolExecutor
from threading import Event

import numpy as np

from cutplane._checks import Array
from cutplane._progress import Advance, silent
from cutplane._sampling.lanes import LANES
from cutplane._sampling.region import Region
from cutplane._sampling.walks import Walk

# One kernel call fills at most this many floats, which stay in cache, and lasts at most this
# many nanoseconds, so that Ctrl-C is seen.
_CHUNK_FLOATS = 2**16
_CHUNK_COST = 5e7


class Ensemble:
    """The rows of `points`, moved by `walk`. The draws do not depend on `workers`."""

    def __init__(self, walk: Walk, points: Array, rng: np.random.Generator, workers: int) -> None:
        self.walk, self.points, self.workers = walk, np.array(points, order="C"), workers
        seeds = rng.integers(2**63, size=(len(points) // LANES, 2))
        self._streams = [np.random.Generator(np.random.SFC64(seed)) for seed in seeds]

    @property
    def region(self) -> Region:
        return self.walk.region

    def local_draws(self, draws: int, thin: int, advance: Advance = silent) -> Array:
        """The next draws in the region's coordinates, of shape (walkers, draws, d)."""
        out = np.empty((len(self.points), draws, self.region.dim))
        self._fill(out, thin, None, advance)
        return out

    def draws(self, chains: int, draws: int, thin: int, advance: Advance = silent) -> Array:
        """The next draws of the first `chains` walkers, in the user's coordinates."""
        out = np.empty((chains, draws, len(self.region.origin)))
        self._fill(out, thin, np.vstack([self.region.basis.T, self.region.origin]), advance)
        return out

    def _fill(self, out: Array, thin: int, to_user: Array | None, advance: Advance) -> None:
        chunk = min(_CHUNK_FLOATS / (self.region.dim + 1), _CHUNK_COST / self.walk.cost) / LANES
        size = self.walk.block
        chunk, total, cancelled = max(1, int(chunk)), out.shape[1] * thin, Event()

        def fill_block(first: int) -> None:
            points, target = self.points[first : first + size], out[first : first + size]
            for done in range(0, total, chunk):
                if cancelled.is_set():
                    return
                trace = self.walk.run(
                    points, min(chunk, total - done), self._streams[first // LANES]
                )
                kept = trace[: len(target), (-done - 1) % thin :: thin]
                slots = target[:, done // thin : done // thin + kept.shape[1]]
                if to_user is None:
                    slots[:] = kept[..., :-1]
                else:
                    np.matmul(kept, to_user, out=slots)
                advance(len(kept) * kept.shape[1])

        blocks = range(0, len(out), size)
        if self.workers == 1 or len(blocks) == 1:
            for first in blocks:
                fill_block(first)
            return
        with ThreadPoolExecutor(self.workers) as pool:
            try:
                list(pool.map(fill_block, blocks))
            finally:
                cancelled.set()


def resampled(pool: Array, walkers: int, rng: np.random.Generator) -> Array:
    """`walkers` rows of `pool`, evenly spaced so that as few as possible repeat."""
    return pool[
        ((np.arange(walkers) + rng.random()) * (len(pool) / walkers)).astype(int) % len(pool)
    ]


def in_unit_ball(count: int, dim: int, rng: np.random.Generator) -> Array:
    """Exactly uniform points: the first d coordinates of points on the sphere in d + 2."""
    normal = rng.standard_normal((count, dim + 2))
    return normal[:, :dim] / np.sqrt(np.einsum("ij,ij->i", normal, normal))[:, None]
