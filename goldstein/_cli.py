"""The `goldstein` command."""

import argparse
import importlib.util
import json
import math
import re
import sys
import traceback
from collections.abc import Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

import goldstein
from goldstein._checks import Array, above_zero
from goldstein._problem.derivatives import Function, resolve
from goldstein.applications._named_problems import PROBLEMS

_PROBLEM_HELP = f"FILE.py:FUNCTION, or one of: {', '.join(PROBLEMS)}"
_SOLVER_OPTIONS = ("method", "delta", "eps", "max_evals", "max_time", "progress")


def main(argv: Sequence[str] | None = None) -> int:
    """Exit codes: 0 if certified or verified, 1 if not, 2 on bad input or any other error."""
    arguments = _parser().parse_args(argv)
    try:
        # What the user's function prints must not corrupt the report.
        with redirect_stdout(sys.stderr):
            passed, report = arguments.run(arguments)
    except (ValueError, OSError, ImportError) as error:
        print(f"goldstein: {error}", file=sys.stderr)
        return 2
    except Exception:  # Python's own exit code, 1, would read as "not certified"
        traceback.print_exc()
        return 2
    if arguments.json:
        print(json.dumps(report, allow_nan=False))
    else:
        print("\n".join(f"{name:>11}: {value}" for name, value in report.items()))
    return 0 if passed else 1


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="goldstein", description="Certified nonsmooth minimisation."
    )
    commands = parser.add_subparsers(required=True, metavar="command")
    solve = commands.add_parser("solve", help="minimise a function")
    solve.set_defaults(run=_solve)
    # argparse would take -1e-3 and -1,2 for options.
    vars(solve)["_negative_number_matcher"] = re.compile(r"-\.?\d")
    solve.add_argument("problem", help=_PROBLEM_HELP)
    solve.add_argument("--x0", nargs="+", help="the start: numbers, separated by spaces or commas")
    solve.add_argument("--method", default="auto", choices=["auto", "cutting-plane", "ingd"])
    solve.add_argument("--delta", type=float, default=1e-6, help="the radius (default 1e-6)")
    solve.add_argument("--eps", type=float, default=1e-6, help="the length (default 1e-6)")
    solve.add_argument("--max-evals", type=int, help="the most points to evaluate")
    solve.add_argument("--max-time", type=float, help="the most seconds to take")
    solve.add_argument("--seed", type=int, help="makes the run repeatable")
    solve.add_argument("--progress", action="store_true", help="show a progress bar")
    solve.add_argument("--save", type=Path, metavar="FILE", help="write the certificate here")
    verify = commands.add_parser("verify", help="check a saved certificate")
    verify.set_defaults(run=_verify)
    verify.add_argument("certificate", type=Path, help="a file written by solve --save")
    verify.add_argument("problem", help=_PROBLEM_HELP)
    verify.add_argument("--delta", type=float, help="also require a radius of at most this")
    verify.add_argument("--eps", type=float, help="require this length, not the stored one")
    for command in (solve, verify):
        command.add_argument(
            "--jac", help="torch, jax, or FILE.py:FUNCTION (default: the function returns both)"
        )
        command.add_argument("--json", action="store_true", help="print the report as JSON")
    return parser


def _solve(arguments: argparse.Namespace) -> tuple[bool, dict[str, Any]]:
    fun, jac, x0 = _problem(arguments)
    if arguments.x0 is not None:
        x0 = _numbers(arguments.x0, None if x0 is None else len(x0))
    if x0 is None:
        raise ValueError("a function from a file needs a start: give --x0")
    if arguments.save is not None and not arguments.save.parent.is_dir():
        raise ValueError(f"cannot save the certificate: there is no folder {arguments.save.parent}")
    options = {name: getattr(arguments, name) for name in _SOLVER_OPTIONS}
    result = goldstein.minimize(fun, x0, jac=jac, rng=arguments.seed, **options)
    certificate = result.certificate
    if arguments.save is not None and certificate is None:
        print("goldstein: there is no certificate to save", file=sys.stderr)
    elif arguments.save is not None:
        certificate.save(arguments.save)
    report = {name: result[name] for name in ("message", "success", "fun", "nit", "nfev", "njev")}
    summary = certificate and {"delta": certificate.delta, "norm": certificate.norm}
    return result.success, {
        **report,
        "status": result.status.name,
        "x": result.x.tolist(),
        "certificate": summary,
    }


def _verify(arguments: argparse.Namespace) -> tuple[bool, dict[str, Any]]:
    certificate = goldstein.Certificate.load(arguments.certificate)
    radius = math.inf if arguments.delta is None else above_zero(arguments.delta, "--delta")
    both, gradient = resolve(*_problem(arguments)[:2])
    verified = (
        certificate.verify(gradient or both, eps=arguments.eps) and certificate.delta <= radius
    )
    claim = {"delta": certificate.delta, "norm": certificate.norm, "x": certificate.x.tolist()}
    return verified, {"verified": verified, **claim}


def _problem(arguments: argparse.Namespace) -> tuple[Function, Any, Array | None]:
    """The function, its `jac`, and its standard start if it has one."""
    for name, build in PROBLEMS.items():
        if name.lower() == arguments.problem.lower():
            if arguments.jac is not None:
                raise ValueError(f"{name} has its own gradient; leave out --jac")
            fun, x0 = build()
            return fun, True, x0
    jac: Any = arguments.jac or True
    return _load(arguments.problem), jac if jac in (True, "torch", "jax") else _load(jac), None


def _load(reference: str) -> Function:
    file, _, name = reference.rpartition(":")
    spec = importlib.util.spec_from_file_location(f"_goldstein_problem_{Path(file).stem}", file)
    if spec is None or spec.loader is None:
        raise ValueError(f"unknown problem {reference!r}; give {_PROBLEM_HELP}")
    # As for a script, the file may import its neighbours.
    sys.path.insert(0, str(Path(file).resolve().parent))
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    if not callable(function := getattr(module, name, None)):
        raise ValueError(f"{file} has no function named {name!r}")
    return function


def _numbers(words: list[str], size: int | None) -> Array:
    try:
        numbers = np.array(re.sub(r"[,\[\]]", " ", " ".join(words)).split(), dtype=float)
    except ValueError:
        raise ValueError(f"--x0 must be numbers, not {' '.join(words)!r}") from None
    if size not in (None, len(numbers)):
        raise ValueError(f"--x0 must have {size} numbers for this problem, not {len(numbers)}")
    return numbers
