"""Compare a journal's calls with what the functions return now."""

import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from cutplane._support.checks import EPS, Array
from cutplane._support.errors import WrongJournalError

Call: TypeAlias = Mapping[str, Any]

# A sparse matrix with more entries than this is compared by its product with a fixed vector.
_DENSE_ENTRIES = 10**7
# Another machine may be off by this many rounding errors, and this share of how much f varies.
_ROUNDINGS, _OF_THE_VARIATION = 256, 1e-7
# A function that does not repeat itself is sampled up to this many times. A recorded answer may be
# this many of its standard deviations away, since the best one is the luckiest of many.
_SAMPLES, _DEVIATIONS = 8, 10.0


def has_failed(call: Call) -> bool:
    """Whether it gave NaN, which may have been an outage."""
    parts = (call.get(key, 0.0) for key in ("value", "gradient"))
    entries = (part.data if sparse.issparse(part) else part for part in parts)
    return "failure" in call or any(np.isnan(each).any() for each in entries)


def refusal(path: Path, reason: str) -> WrongJournalError:
    return WrongJournalError(
        f"the journal {path} is of another problem: {reason}. Give another path, or delete it"
    )


def brief(value: Any) -> str:
    value = value.toarray() if sparse.issparse(value) and value.shape[0] == 1 else value
    if isinstance(value, np.ndarray):
        return np.array2string(value.squeeze(), threshold=6, max_line_width=200, precision=12)
    return f"{value!r:.80}"


class Recheck:
    """Of one recorded call. `others` are all those of its function, and `slack` is in its units."""

    def __init__(
        self, call: Call, others: Sequence[Call], evaluate: Callable[[], Call], slack: float = 0.0
    ) -> None:
        self._call, self._others, self._evaluate, self._slack = call, others, evaluate, slack
        self._answers = [evaluate()]

    @property
    def fresh(self) -> Call:
        return self._answers[0]

    def agrees(self, key: str) -> bool:
        """Whether that part of the answer is the same, as far as the function repeats itself."""
        if key not in self._call:
            return key not in self.fresh
        old = _flat(self._call[key])
        while all(_flat(each.get(key, ())).shape == old.shape for each in self._answers):
            samples = np.array([_flat(each[key]) for each in self._answers])
            with np.errstate(invalid="ignore"):
                # One answer that agrees is enough, since a simulator may fail now and then.
                if np.all(
                    (np.abs(samples[-1] - old) <= self.allowance(key)) | (samples[-1] == old)
                ):
                    return True
                scatter = samples.std(axis=0, ddof=len(samples) > 1)
                # Entries that seldom change may not have changed yet.
                noise = _DEVIATIONS * (scatter if key == "value" else scatter.max(initial=0.0))
                misses = np.abs(old - samples.mean(axis=0)) - np.nan_to_num(noise)
                if np.all((misses <= self.allowance(key)) | (old == samples[0])):
                    return True
            is_repeatable = len(samples) > 1 and np.array_equal(samples[:-1], samples[1:])
            if is_repeatable or len(samples) == _SAMPLES:
                break
            self._answers.append(self._evaluate())
        return False

    def allowance(self, key: str) -> Array | float:
        old = np.nan_to_num(_flat(self._call[key]), posinf=0.0, neginf=0.0)
        if key != "value":
            return 10 * _OF_THE_VARIATION * np.abs(old).max(initial=0.0)
        values = [_flat(each["value"]) for each in self._others if "value" in each]
        changes = np.abs([each - old for each in values if each.shape == old.shape] or [0 * old])
        changes = np.nan_to_num(changes, posinf=0.0)
        # The largest values may come of wild trials, so they count only through their rounding.
        terms = np.abs(old) + np.quantile(changes, 0.9, axis=0)
        variation = np.median(changes, axis=0)
        return self._slack + _ROUNDINGS * EPS * terms + _OF_THE_VARIATION * variation

    def difference(self, key: str) -> str:
        old, new = (each.get(key) for each in (self._call, self.fresh))
        had = f"no {key}" if old is None else f"the {key} {brief(old)}"
        gives = f"no {key}" if new is None else brief(new)
        place, name = brief(self._call["x"]), self._call["function"]
        return f"at x = {place} it has {had} for {name}, which now gives {gives}"


def _flat(part: Any) -> Array:
    if math.prod(np.shape(part)) > _DENSE_ENTRIES:
        return np.ravel(part @ np.random.default_rng(0).uniform(1, 2, part.shape[-1]))
    return np.ravel(part.toarray() if sparse.issparse(part) else np.asarray(part, dtype=float))
