"""The `cutplane` command."""

import argparse
import csv
import os
import re
import sys
import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path

import numpy as np

import cutplane
from cutplane._files.formats import UnknownSuffixError
from cutplane._files.tables import read_moments
from cutplane._geometry.bodies import survey_of
from cutplane._geometry.survey import QUICK_DIM
from cutplane._limits import check_square
from cutplane._support.checks import Array
from cutplane._support.commands import add_verbose_flag, reporting

# What a spreadsheet would take for a formula, a number, a date or a truth value.
_MONTH = (
    r"(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?"
    r"|oct(ober)?|nov(ember)?|dec(ember)?)"
)
_NOT_TEXT = re.compile(
    r"\s*[=+\-@].*|[\t\r].*|[\d\s.,:/%()$\-]+(e[+-]?\d+)?|true|false"
    rf"|(?=.*\d)(\d{{1,4}}[ ./\-]?)?{_MONTH}([ ,./\-]*\d{{1,4}}){{0,2}}",
    re.IGNORECASE | re.DOTALL,
)


def main(argv: Sequence[str] | None = None) -> int:
    """Exit codes: 0 on success, 1 if the body is empty or unbounded, 2 on bad input."""
    words = sys.argv[1:] if argv is None else argv
    arguments = _parser().parse_args(_with_negative_values_attached(words))
    with warnings.catch_warnings(), reporting("cutplane", arguments.verbose):
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = lambda message, *_, **__: _complain(f"warning: {message}")
        try:
            arguments.run(_read(arguments.file), arguments)
        except BrokenPipeError:  # the reader, such as `head`, has seen enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except (ValueError, OSError, cutplane.PrecisionError) as error:
            _complain(str(error))
            return 1 if isinstance(error, cutplane.EmptyError | cutplane.UnboundedError) else 2
    return 0


def _complain(message: str) -> None:
    print(f"cutplane: {message}", file=sys.stderr)


def _read(path: Path) -> cutplane.Polytope:
    try:
        return cutplane.read(path)
    except UnknownSuffixError as unknown:
        try:  # as from a pipe, which has no suffix
            return cutplane.read_ine(path)
        except ValueError as error:
            raise ValueError(f"{unknown} (and as an .ine file, {error})") from None


def _with_negative_values_attached(words: Sequence[str]) -> list[str]:
    """argparse would take the -2,1 of `--mean -2,1` for a flag."""
    joined: list[str] = []
    for word in words:
        if joined and re.fullmatch(r"--\w+", joined[-1]) and re.match(r"-[\d.]", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="cutplane", description="Work with polytopes in files.")
    parser.add_argument("--version", action="version", version=cutplane.__version__)
    add_verbose_flag(parser, default=0)
    commands = parser.add_subparsers(required=True, metavar="command")
    describe = commands.add_parser("describe", help="size, dimension and Chebyshev ball")
    sample = commands.add_parser("sample", help="draw uniform samples")
    volume = commands.add_parser("volume", help="estimate the volume")
    for command, run in ((describe, _describe), (sample, _sample), (volume, _volume)):
        command.add_argument(
            "file", type=Path, help="an .ine, .ext, .mps or .lp file, or a cobra model"
        )
        command.add_argument("--progress", action="store_true", help="show progress bars")
        add_verbose_flag(command)
        command.set_defaults(run=run)
    sample.add_argument("-n", "--samples", type=int, default=1000, help="how many (default 1000)")
    sample.add_argument("-o", "--output", type=Path, help="a .csv or .npy file (default: stdout)")
    for name, shape in (
        ("mean", "d numbers"),
        ("covariance", "d by d numbers, d variances or one"),
    ):
        sample.add_argument(
            f"--{name}",
            help=f"of a Gaussian target: {shape}, with commas or in a .csv or .npy file",
        )
    volume.add_argument("--rtol", type=float, default=0.05, help="relative error (default 0.05)")
    for command in (sample, volume):
        command.add_argument("--seed", type=int, help="makes the run repeatable")
        command.add_argument("--workers", type=int, default=1, help="threads (default 1)")
    return parser


def _describe(polytope: cutplane.Polytope, arguments: argparse.Namespace) -> None:
    print(f"variables: {polytope.dim}")
    print(f"inequalities: {len(polytope.b)}")
    print(f"equalities: {len(polytope.b_eq)}")
    try:
        bounded, dim = survey_of(polytope).is_bounded(arguments.progress), polytope.affine_dim
    except cutplane.EmptyError as error:
        print("status: empty")
        print(f"cause: {str(error).removeprefix('the body is empty: ')}")
        return
    print(f"status: {'bounded' if bounded else 'unbounded'}")
    print(f"dimension: {dim}")
    if not bounded or dim > QUICK_DIM:
        return
    ball = polytope.chebyshev_ball()
    print(f"Chebyshev radius: {ball.radius:.6g}")
    print("Chebyshev centre:", *(f"{value + 0.0:.6g}" for value in ball.center))


def _sample(polytope: cutplane.Polytope, arguments: argparse.Namespace) -> None:
    output = arguments.output
    suffix = ".csv" if output is None else output.suffix.lower()
    if suffix not in (".csv", ".npy"):
        raise ValueError(f"the output file must end in .csv or .npy, not {output.name!r}")
    points = cutplane.sample(
        polytope,
        arguments.samples,
        target=_target(arguments, polytope),
        workers=arguments.workers,
        progress=arguments.progress,
        rng=arguments.seed,
    )
    if suffix == ".npy":
        with open(output, "wb") as file:
            np.save(file, points)
    else:
        _write_csv(output, points, polytope.names)
    if len(points) >= 1000:
        print(
            cutplane.diagnose(points[: len(points) // 4 * 4].reshape(4, -1, polytope.dim)),
            file=sys.stderr,
        )


def _target(arguments: argparse.Namespace, polytope: cutplane.Polytope) -> cutplane.Gaussian | None:
    if arguments.mean is None and arguments.covariance is None:
        return None
    if arguments.mean is None or arguments.covariance is None:
        raise ValueError("a Gaussian target needs both --mean and --covariance")
    check_square(polytope.dim, "variables in a Gaussian")
    moments = read_moments(arguments.mean, arguments.covariance, polytope.dim, polytope.names)
    return cutplane.Gaussian(*moments)


def _as_text(name: str) -> str:
    """A spreadsheet that expects another separator splits a name there, quoted or not."""
    guarded = re.sub(r'(?<=[;\t\r\n])(?=[\s"]*[=+\-@])', "'", name)
    return "'" + guarded if _NOT_TEXT.fullmatch(name) else guarded


def _write_csv(path: Path | None, points: Array, names: Sequence[str] | None) -> None:
    with nullcontext(sys.stdout) if path is None else open(path, "w", encoding="utf-8") as file:
        if names is not None:
            csv.writer(file, lineterminator="\n").writerow(map(_as_text, names))
        np.savetxt(file, points, fmt="%.17g", delimiter=",")


def _volume(polytope: cutplane.Polytope, arguments: argparse.Namespace) -> None:
    estimate = cutplane.volume(
        polytope,
        rtol=arguments.rtol,
        workers=arguments.workers,
        progress=arguments.progress,
        rng=arguments.seed,
    )
    print(f"volume: {estimate.value:.6g}")
    print(f"log volume: {estimate.log_value:.6g}")
    print(f"relative error: {estimate.rel_error:.2g}")
    print(f"dimension: {estimate.dim}")
