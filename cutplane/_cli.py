"""The `cutplane` command."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import cutplane


def main(argv: Sequence[str] | None = None) -> int:
    """Exit codes: 0 on success, 1 if the body is empty or unbounded, 2 on bad input."""
    arguments = _parser().parse_args(argv)
    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = lambda message, *_, **__: _complain(f"warning: {message}")
        try:
            arguments.run(cutplane.read_ine(arguments.file), arguments)
        except BrokenPipeError:  # the reader, such as `head`, has seen enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except (ValueError, OSError, cutplane.PrecisionError) as error:
            _complain(str(error))
            return 1 if isinstance(error, cutplane.EmptyError | cutplane.UnboundedError) else 2
    return 0


def _complain(message: str) -> None:
    print(f"cutplane: {message}", file=sys.stderr)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="cutplane", description="Work with .ine polytopes.")
    commands = parser.add_subparsers(required=True, metavar="command")
    describe = commands.add_parser("describe", help="size, dimension and Chebyshev ball")
    sample = commands.add_parser("sample", help="draw uniform samples")
    volume = commands.add_parser("volume", help="estimate the volume")
    for command, run in ((describe, _describe), (sample, _sample), (volume, _volume)):
        command.add_argument("file", type=Path, help="an .ine file")
        command.set_defaults(run=run)
    sample.add_argument("-n", "--samples", type=int, default=1000, help="how many (default 1000)")
    sample.add_argument("-o", "--output", type=Path, help="a .csv or .npy file (default: stdout)")
    volume.add_argument("--rtol", type=float, default=0.05, help="relative error (default 0.05)")
    for command in (sample, volume):
        command.add_argument("--seed", type=int, help="makes the run repeatable")
        command.add_argument("--workers", type=int, default=1, help="threads (default 1)")
        command.add_argument("--progress", action="store_true", help="show a progress bar")
    return parser


def _describe(polytope: cutplane.Polytope, arguments: argparse.Namespace) -> None:
    print(f"variables: {polytope.dim}")
    print(f"inequalities: {len(polytope.b)}")
    print(f"equalities: {len(polytope.b_eq)}")
    try:
        ball = polytope.chebyshev_ball()
    except (cutplane.EmptyError, cutplane.UnboundedError) as error:
        print(f"status: {'empty' if isinstance(error, cutplane.EmptyError) else 'unbounded'}")
        return
    print("status: bounded")
    print(f"dimension: {polytope.affine_dim}")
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
        workers=arguments.workers,
        progress=arguments.progress,
        rng=arguments.seed,
    )
    if suffix == ".npy":
        with open(output, "wb") as file:
            np.save(file, points)
    else:
        np.savetxt(output or sys.stdout, points, fmt="%.17g", delimiter=",")
    if len(points) >= 1000:
        print(
            cutplane.diagnose(points[: len(points) // 4 * 4].reshape(4, -1, polytope.dim)),
            file=sys.stderr,
        )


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
