"""Certificate files. Each is written in the lowest version that can hold it.

Version 2 adds units and constraints. Version 3 adds names, and in it all the rows may share one of
`row_points`. Version 4 adds to the names: fields, None, and the levels of an index.
"""

import json
import os
import secrets
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

_FORMAT = "goldstein-certificate"
VERSION_1_KEYS = ("x", "points", "gradients", "weights", "delta", "norm")
MAX_FILE_BYTES = 2**30

_Parsed = TypeVar("_Parsed")


def write(path: str | os.PathLike[str], content: dict[str, Any], least_version: int) -> None:
    version = 1 if content.keys() <= set(VERSION_1_KEYS) else 2
    if len(content.get("row_points", ())) < len(content.get("rows", ())):
        version = 3
    version = max(version, least_version)
    lists = {name: np.asarray(value).tolist() for name, value in content.items()}
    text = json.dumps({"format": _FORMAT, "version": version, **lists}, allow_nan=False)
    target = Path(path).resolve()
    temporary = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with open(temporary, "x", encoding="ascii") as file:
            file.write(text + "\n")
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except OSError as error:
        error.filename, error.filename2 = os.fspath(path), None
        raise
    finally:
        temporary.unlink(missing_ok=True)


def read(path: str | os.PathLike[str], parse: Callable[[dict[str, Any]], _Parsed]) -> _Parsed:
    if os.path.getsize(path) > MAX_FILE_BYTES:
        raise ValueError(f"{path} exceeds the limit of {MAX_FILE_BYTES:,} bytes")
    try:
        content = json.loads(Path(path).read_bytes())
        if not isinstance(content, dict) or content.get("format") != _FORMAT:
            raise ValueError(f'it does not say "format": "{_FORMAT}"')
        if content.get("version") not in (1, 2, 3, 4):
            raise ValueError(
                f"it has format version {content.get('version')!r:.20}, and this release reads "
                "versions 1 to 4; a newer one needs a newer goldstein"
            )
        if content["version"] == 1:
            content = {name: content.get(name) for name in VERSION_1_KEYS}
        return parse(content)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not a valid certificate: {error}") from None
