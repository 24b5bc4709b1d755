"""A durable log of costly calls."""

import copy
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from cutplane._journals.lines import as_line, generator_of, header_line, parsed
from cutplane._journals.log_file import LogFile
from cutplane._support.checks import Array, Seed
from cutplane._support.recheck import Recheck, brief, has_failed, refusal

Call: TypeAlias = dict[str, Any]


class Journal:
    """The file behind ``journal=``, in this package and in goldstein. `read` gives its calls back.

    Its other methods are for a solver of your own.

    Parameters
    ----------
    path : str or path
        It is created if need be, and locked until `close`.
    problem : dict
        Strings, numbers and arrays that describe the problem. A journal that was begun with
        others is refused.
    rng : int or Generator, optional

    Attributes
    ----------
    calls : list of dict
        Those that were there when it was opened, as from `read`.
    rng : Generator
        In the state that it had when the journal was begun.

    Examples
    --------
    >>> fun, body = lambda x: (abs(x).sum(), np.sign(x)), cutplane.Polytope.box([-1], 2)
    >>> result = cutplane.minimize(fun, body, x0=[2], journal="run.jsonl")
    >>> cutplane.Journal.read("run.jsonl")[0]
    {'function': 'fun', 'x': array([2.]), 'value': array([2.]), 'subgradient': array([[1.]]), \
'gap': 0.0}
    """

    def __init__(
        self, path: str | os.PathLike[str], problem: Mapping[str, Any], rng: Seed = None
    ) -> None:
        self._file, self._run = LogFile.claim(Path(path)), ""
        try:
            header, calls, tidy = parsed(data := self.path.read_bytes(), self.path)
            if header is not None:
                self._compare(header["problem"], problem)
            if not data.startswith(tidy) or b"\n" in data[len(tidy) :]:  # an editor has saved it
                self._file.rewrite(tidy)
            self.rng = self._begin(problem, rng) if header is None else generator_of(header)
        except BaseException:
            self.close()
            raise
        self._take(calls)

    @property
    def path(self) -> Path:
        """The file."""
        return self._file.path

    @property
    def remark(self) -> str:
        """A sentence for a result's message, which says how many answers `recall` has given."""
        count = len(self._recalled)
        return f" {count:,} answer{'s' * (count != 1)} came from the journal." if count else ""

    @staticmethod
    def read(path: str | os.PathLike[str]) -> list[Call]:
        """List the calls in the journal at `path`, even while it is being written.

        Each has the name of the ``function``, the point ``x``, and the parts of the answer.
        """
        return parsed(Path(path).expanduser().read_bytes(), Path(path)).calls

    def write(self, function: str, x: Array, **answer: Any) -> None:
        """Put on disk the `answer` of `function` at `x`: numbers, arrays or sparse matrices."""
        call = ({"run": self._run} if self._run else {}) | {"function": function, "x": x} | answer
        self._file.append(as_line(call))

    def recall(self, function: str, x: Array) -> Call | None:
        """Find among `calls` that of `function` at exactly `x`, unless it gave NaN."""
        if (call := self._index.get(key := (function, x.tobytes()))) is not None:
            self._recalled.add(key)
        return call

    def confirm(self, call: Call, fresh: Mapping[str, Any], slack: float = 0.0) -> None:
        """Refuse the journal if a recorded `call` and a `fresh` one differ in their value.

        Rounding is allowed for, and `slack` besides.
        """
        alike = [each for each in self.calls if each["function"] == call["function"]]
        if not (recheck := Recheck(call, alike, lambda: fresh, slack)).agrees("value"):
            raise refusal(self.path, recheck.difference("value"))

    def part(self, name: str | int) -> "Journal":
        """Make a view for one of several runs, by its `name`. Other processes can write to it."""
        part = copy.copy(self)
        part._run = f"{self._run}/{name}".lstrip("/")
        part._take(
            [call for call in self._all if f"{call.get('run')}/".startswith(part._run + "/")]
        )
        return part

    def close(self) -> None:
        """Release the file."""
        self._file.release()

    def __enter__(self) -> "Journal":
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _take(self, calls: list[Call]) -> None:
        self._all, self.calls = calls, [call for call in calls if call.get("run", "") == self._run]
        answered = (call for call in self.calls if not has_failed(call))
        self._index = {(call["function"], call["x"].tobytes()): call for call in answered}
        self._recalled: set[tuple[str, bytes]] = set()

    def _begin(self, problem: Mapping[str, Any], seed: Seed) -> np.random.Generator:
        rng = np.random.default_rng(seed)
        if not isinstance(rng.bit_generator, np.random.PCG64):
            rng = np.random.default_rng(rng.integers(2**63))
        self._file.append(header_line(dict(problem), rng))
        return rng

    def _compare(self, recorded: dict[str, Any], problem: Mapping[str, Any]) -> None:
        for key, value in json.loads(as_line(dict(problem))).items():
            if not _is_same(old := recorded.get(key), value):
                raise refusal(self.path, f"it has {key} = {brief(old)}, not {brief(value)}")


def _is_same(old: Any, new: Any) -> bool:
    """Numbers may differ by rounding, as they would on another machine."""
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(_is_same, old, new))
    if isinstance(old, float) and isinstance(new, float):
        return old == new or abs(old - new) <= 1e-9 * max(abs(old), abs(new)) + 1e-14
    return bool(old == new)
