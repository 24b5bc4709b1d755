"""A journal's lines, to and from JSON. The manual's page on long runs gives the format."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cutplane._files.text_files import decoded
from cutplane._support.errors import WrongJournalError

_FORMAT, _VERSION = "cutplane journal", 2
_OPENING = json.dumps({"format": _FORMAT})[:-1]


class Contents(NamedTuple):
    header: dict[str, Any] | None
    calls: list[dict[str, Any]]
    tidy: bytes  # the whole lines, as we would have written them


def parsed(data: bytes, path: Path) -> Contents:
    """A last line that has no end and is not whole was torn by a kill, and is left out."""
    text = decoded(data).replace("\r\n", "\n").replace("\r", "\n")
    lines = [(k, line.strip()) for k, line in enumerate(text.split("\n"), 1) if line.strip()]
    if lines and not (_OPENING.startswith(lines[0][1]) or f'"{_FORMAT}"' in lines[0][1]):
        raise WrongJournalError(f"{path} is not a journal; it has been left as it is")
    records: list[dict[str, Any]] = []
    for number, line in lines:
        try:
            records.append(_as_call(json.loads(line)) if records else dict(json.loads(line)))
        except (ValueError, KeyError, TypeError, AttributeError):
            if number == lines[-1][0] == text.count("\n") + 1 and line.count('"function"') < 2:
                break
            raise WrongJournalError(
                f"line {number} of the journal {path} is damaged; delete that line to keep the rest"
            ) from None
    if records and records[0].get("version") not in (1, _VERSION):
        raise WrongJournalError(
            f"the journal {path} has format version {records[0].get('version')}, but this release "
            f"reads versions up to {_VERSION}; upgrade the library"
        )
    tidy = "".join(line + "\n" for _, line in lines[: len(records)]).encode()
    return Contents(records[0] if records else None, records[1:], tidy)


def header_line(problem: dict[str, Any], rng: np.random.Generator) -> bytes:
    state = dict(rng.bit_generator.state)
    # Most readers of JSON cannot hold an integer of 128 bits.
    state["state"] = {key: str(number) for key, number in state["state"].items()}
    return as_line({"format": _FORMAT, "version": _VERSION, "problem": problem, "rng": state})


def generator_of(header: dict[str, Any]) -> np.random.Generator:
    rng, state = np.random.default_rng(), header["rng"]
    rng.bit_generator.state = state | {"state": {k: int(v) for k, v in state["state"].items()}}
    return rng


def as_line(record: dict[str, Any]) -> bytes:
    return json.dumps(record, default=_plain).encode()


def _as_call(record: dict[str, Any]) -> dict[str, Any]:
    call = {key: _restored(value) for key, value in record.items()}
    return call | {"function": str(call["function"]), "x": np.asarray(call["x"], dtype=float)}


def _restored(value: Any) -> Any:
    if isinstance(value, dict):
        places = np.array([value["rows"], value["columns"]], dtype=int)
        shape = [1, *value["shape"]][-2:]  # a single row may have one axis
        return sparse.csr_array((value["entries"], tuple(places)), shape, dtype=float)
    return np.array(value, dtype=float) if isinstance(value, list) else value


def _plain(value: Any) -> Any:
    if sparse.issparse(value):
        matrix = sparse.coo_array(value)
        places = {"shape": matrix.shape, "rows": matrix.row, "columns": matrix.col}
        return places | {"entries": matrix.data}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"a journal cannot hold a {type(value).__name__}")
