"""A durable log of costly calls, in JSON Lines. The manual's page on long runs gives the format."""

import copy
import json
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from cutplane._log_file import LogFile
from cutplane._support.checks import Array, Seed
from cutplane._support.errors import WrongJournalError

Call: TypeAlias = dict[str, Any]

_FORMAT, _VERSION = "cutplane journal", 1
_OPENING = json.dumps({"format": _FORMAT})[:-1].encode()
# On another machine a value may differ by this share of itself, and this share of the largest.
_OF_ITSELF, _OF_THE_LARGEST = 1e-6, 1e-11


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
            header, calls = _parsed(self._file.contents(), self._file.path)
            self.rng = np.random.default_rng(rng)
            if header is None:
                header = self._begin(problem)
            else:
                self._compare(header["problem"], problem)
                self.rng = np.random.default_rng()
                self.rng.bit_generator.state = header["rng"]
        except BaseException:
            self.close()
            raise
        self._take(calls)

    @staticmethod
    def read(path: str | os.PathLike[str]) -> list[Call]:
        """List the calls in the journal at `path`, even while it is being written.

        Each has the name of the ``function``, the point ``x``, and the parts of the answer.
        """
        return _parsed(LogFile.read(Path(path)), Path(path))[1]

    def write(self, function: str, x: Array, **answer: Any) -> None:
        """Put on disk the `answer` of `function` at `x`: numbers, arrays or sparse matrices."""
        call = ({"run": self._run} if self._run else {}) | {"function": function, "x": x} | answer
        self._file.append(json.dumps(call, default=_plain).encode())

    def recall(self, function: str, x: Array) -> Call | None:
        """Find among `calls` that of `function` at exactly `x`."""
        return self._index.get((function, x.tobytes()))

    def confirm(self, call: Call, fresh: Mapping[str, Any], slack: float = 0.0) -> None:
        """Refuse the journal if a recorded `call` and a `fresh` one differ in their value.

        Rounding is allowed for, and `slack` besides.
        """
        old, new = (np.ravel(each.get("value", np.nan)) for each in (call, fresh))
        alike = [each for each in self.calls if each["function"] == call["function"]]
        sizes = np.abs(np.concatenate([np.ravel(each.get("value", 0.0)) for each in alike]))
        slack += _OF_THE_LARGEST * sizes[np.isfinite(sizes)].max(initial=0.0)
        if old.shape != new.shape or not np.allclose(new, old, _OF_ITSELF, slack, equal_nan=True):
            raise self._refusal(
                f"at x = {_brief(call['x'])} it has the value {_brief(old)} for "
                f"{call['function']}, which now gives {_brief(new)}"
            )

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
        self._index = {(call["function"], call["x"].tobytes()): call for call in self.calls}

    def _begin(self, problem: Mapping[str, Any]) -> dict[str, Any]:
        if not isinstance(self.rng.bit_generator, np.random.PCG64):
            self.rng = np.random.default_rng(self.rng.integers(2**63))
        header = {"format": _FORMAT, "version": _VERSION, "problem": dict(problem)}
        line = json.dumps(header | {"rng": self.rng.bit_generator.state}, default=_plain)
        self._file.append(line.encode())
        return header

    def _compare(self, recorded: dict[str, Any], problem: Mapping[str, Any]) -> None:
        for key, value in json.loads(json.dumps(dict(problem), default=_plain)).items():
            if not _is_same(recorded.get(key), value):
                raise self._refusal(
                    f"it has {key} = {_brief(recorded.get(key))}, not {_brief(value)}"
                )

    def _refusal(self, reason: str) -> ValueError:
        return WrongJournalError(
            f"the journal {self._file.path} is of another problem: {reason}. Give another path, "
            "or delete it"
        )


def _parsed(contents: bytes, path: Path) -> tuple[dict[str, Any] | None, list[Call]]:
    """A last line with no end was torn by a kill, and is left out."""
    if not _OPENING.startswith(contents[: len(_OPENING)]):
        raise WrongJournalError(f"{path} is not a journal; it has been left as it is")
    lines = contents.split(b"\n")[:-1]
    if not lines:
        return None, []
    header = _decoded(lines[0], 1, path, dict)
    if header.get("version") != _VERSION:
        raise WrongJournalError(
            f"the journal {path} has format version {header.get('version')}, but this release "
            f"reads version {_VERSION}; upgrade the library"
        )
    return header, [_decoded(line, k, path, _as_call) for k, line in enumerate(lines[1:], 2)]


def _decoded(line: bytes, number: int, path: Path, form: Callable[[Any], Call]) -> Call:
    try:
        return form(json.loads(line))
    except (ValueError, KeyError, TypeError, AttributeError):
        raise WrongJournalError(
            f"line {number} of the journal {path} is damaged; delete that line to keep the rest"
        ) from None


def _as_call(record: dict[str, Any]) -> Call:
    call = {key: _restored(value) for key, value in record.items()}
    return call | {"function": str(call["function"]), "x": np.asarray(call["x"], dtype=float)}


def _restored(value: Any) -> Any:
    if isinstance(value, dict):
        places = np.array([value["rows"], value["columns"]], dtype=int)
        return sparse.csr_array((value["entries"], tuple(places)), value["shape"], dtype=float)
    return np.array(value, dtype=float) if isinstance(value, list) else value


def _plain(value: Any) -> Any:
    if sparse.issparse(value):
        matrix = sparse.coo_array(value)
        places = {"shape": matrix.shape, "rows": matrix.row, "columns": matrix.col}
        return places | {"entries": matrix.data}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"a journal cannot hold a {type(value).__name__}")


def _is_same(old: Any, new: Any) -> bool:
    """Numbers may differ by rounding, as they would on another machine."""
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(_is_same, old, new))
    if isinstance(old, float) and isinstance(new, float):
        return old == new or abs(old - new) <= 1e-9 * max(abs(old), abs(new)) + 1e-14
    return bool(old == new)


def _brief(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return np.array2string(value.squeeze(), threshold=6, max_line_width=200)
    return f"{value!r:.80}"
