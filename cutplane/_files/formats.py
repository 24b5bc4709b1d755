"""Read a body from a file of any known format."""

import io
import os
import re
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from cutplane._files.ine import read_representation
from cutplane._files.lp import read_lp
from cutplane._files.mps import read_mps
from cutplane._files.text_files import MAX_FILE_BYTES, read_bytes, read_text
from cutplane._geometry.bodies import Polytope


class UnknownSuffixError(ValueError):
    """The file's name does not tell its format."""


def read(path: str | os.PathLike[str]) -> Polytope:
    """Read a polytope from a file, whose suffix tells its format.

    Parameters
    ----------
    path : path
        Inequalities (``.ine``) or vertices (``.ext``); a linear program (``.mps``, ``.lp``); or, if
        cobra is installed, a metabolic model (``.xml``, ``.sbml``, ``.json``, ``.mat``, ``.yml``,
        ``.yaml``). Any may be followed by ``.gz``, ``.bz2``, ``.xz`` or ``.zip``.

    Returns
    -------
    Polytope

    Raises
    ------
    ValueError
        If the suffix is unknown, or the file is ambiguous or describes no polytope.

    Examples
    --------
    >>> _ = pathlib.Path("triangle.lp").write_text("min x\\nst x + y <= 1\\nend")
    >>> cutplane.read("triangle.lp").names
    ('x', 'y')
    """
    suffix = Path(re.sub(r"\.(gz|bz2|xz|zip)$", "", Path(path).name.lower())).suffix
    if suffix not in _READERS:
        raise UnknownSuffixError(
            f"{path}: unknown suffix {suffix!r}; the known ones are {', '.join(_READERS)}, "
            "which .gz, .bz2, .xz or .zip may follow"
        )
    return _READERS[suffix](path)


def _read_with_cobra(loader: str, path: str | os.PathLike[str]) -> Polytope:
    try:
        import cobra.io
    except ImportError:
        raise ValueError(
            f"{path}: reading a metabolic model needs cobra: pip install cobra"
        ) from None
    try:
        if loader.startswith("from_"):
            model = getattr(cobra.io, loader)(read_text(path, MAX_FILE_BYTES))
        elif loader == "load_matlab_model":  # given a path, it would leave the file open
            model = cobra.io.load_matlab_model(io.BytesIO(read_bytes(path, MAX_FILE_BYTES)))
        else:
            with tempfile.TemporaryDirectory() as folder:
                (plain := Path(folder, "model")).write_bytes(read_bytes(path, MAX_FILE_BYTES))
                model = getattr(cobra.io, loader)(plain)
    except Exception as error:  # each of cobra's parsers fails in its own way
        if isinstance(error, OSError) and error.errno:
            raise
        cause = " ".join(str(error.__cause__ or error).split())[:200]
        raise ValueError(f"{path}: not a model that cobra can read ({cause})") from None
    return Polytope.from_cobra(model)


_READERS: dict[str, Callable[[str | os.PathLike[str]], Polytope]] = {
    ".ine": partial(read_representation, vertices=False),
    ".ext": partial(read_representation, vertices=True),
    ".mps": read_mps,
    ".lp": read_lp,
    ".xml": partial(_read_with_cobra, "read_sbml_model"),
    ".sbml": partial(_read_with_cobra, "read_sbml_model"),
    ".json": partial(_read_with_cobra, "from_json"),
    ".mat": partial(_read_with_cobra, "load_matlab_model"),
    ".yml": partial(_read_with_cobra, "from_yaml"),
    ".yaml": partial(_read_with_cobra, "from_yaml"),
}
