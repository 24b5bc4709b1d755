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
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import goldstein
from cutplane._support.checks import Array, not_negative, positive
from cutplane._support.commands import add_verbose_flag, reporting
from goldstein._autodiff.libraries import LIBRARIES
from goldstein._evaluation.derivatives import Function, split_pair
from goldstein._evaluation.differences import DIFFERENCE_STEPS
from goldstein._run.options import variable_scales
from goldstein.applications._named_problems import PROBLEMS

_PROBLEM_HELP = f"FILE.py:FUNCTION, or one of: {', '.join(PROBLEMS)}"
_JAC_HELP = "torch, jax, 2-point, 3-point or FILE.py:FUNCTION (default: it returns both)"
_BOUNDS_HELP = "LOW:HIGH for all variables or for each, either end optional; or FILE.py:NAME"
_SOLVER_OPTIONS = ("method", "delta", "eps", "rtol", "constraint_tol", "max_evals", "max_time")


def main(argv: Sequence[str] | None = None) -> int:
    """Exit codes: 0 if certified or verified, 1 if not, 2 on bad input or any other error."""
    arguments = _parser().parse_args(argv)
    try:
        # What the user's function prints must not corrupt the report.
        with redirect_stdout(sys.stderr), reporting("goldstein", arguments.verbose):
            passed, report = arguments.run(arguments)
    except (ValueError, OSError, ImportError) as error:
        print(f"goldstein: {error}", file=sys.stderr)
        return 2
    except SystemExit as error:  # its code could read as "verified"
        advice = 'put that call under `if __name__ == "__main__":`'
        print(f"goldstein: the problem called sys.exit({error.code!r}); {advice}", file=sys.stderr)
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
    parser = argparse.ArgumentParser("goldstein", description="Certified nonsmooth minimisation.")
    parser.add_argument("--version", action="version", version=goldstein.__version__)
    add_verbose_flag(parser, default=0)
    commands = parser.add_subparsers(required=True, metavar="command")
    solve = commands.add_parser("solve", help="minimise a function")
    solve.set_defaults(run=_solve)
    solve.add_argument("problem", help=_PROBLEM_HELP)
    solve.add_argument("--x0", nargs="+", help="the start: numbers, separated by spaces or commas")
    solve.add_argument("--method", default="auto", choices=["auto", "cutting-plane", "ingd"])
    solve.add_argument("--delta", type=float, help="the radius (default 1e-6, or tighter)")
    solve.add_argument("--eps", type=float, help="the length (default 1e-6, or tighter)")
    solve.add_argument("--rtol", type=float, help="in place of both, in the problem's own units")
    solve.add_argument("--x-scale", nargs="+", help="the typical size of each variable")
    solve.add_argument("--constraint-tol", type=float, default=1e-8, help="(default 1e-8)")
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
    verify.add_argument("--x-scale", nargs="+", help="the units of x in both demands (default 1)")
    verify.add_argument("--f-scale", type=float, default=1.0, help="that of f in --eps (default 1)")
    verify.add_argument("--constraint-tol", type=float, help="also limit the violation to this")
    for command in (solve, verify):
        # argparse would take -1e-3, -1,2 and -inf:0 for options.
        vars(command)["_negative_number_matcher"] = re.compile(r"-(\.?\d|inf)")
        add_verbose_flag(command)
        command.add_argument("--jac", help=_JAC_HELP)
        command.add_argument("--bounds", nargs="+", help=_BOUNDS_HELP)
        command.add_argument("--constraints", metavar="FILE.py:NAME", help="in SciPy's forms")
        command.add_argument("--json", action="store_true", help="print the report as JSON")
    return parser


def _solve(arguments: argparse.Namespace) -> tuple[bool, dict[str, Any]]:
    fun, jac, x0 = _problem(arguments)
    if arguments.x0 is not None:
        x0 = _numbers(arguments.x0, "--x0", None if x0 is None else len(x0))
    if x0 is None:
        raise ValueError("a function from a file needs a start: give --x0")
    if arguments.save is not None and not arguments.save.parent.is_dir():
        raise ValueError(f"cannot save the certificate: there is no folder {arguments.save.parent}")
    options = {name: getattr(arguments, name) for name in _SOLVER_OPTIONS}
    options |= {"progress": arguments.progress, **_feasible_set(arguments)}
    if arguments.x_scale is not None:
        options["x_scale"] = _numbers(arguments.x_scale, "--x-scale", None)
    result = goldstein.minimize(fun, x0, jac=jac, rng=arguments.seed, **options)
    certificate = result.certificate
    if arguments.save is not None and certificate is None:
        print("goldstein: there is no certificate to save", file=sys.stderr)
    elif arguments.save is not None:
        certificate.save(arguments.save)
    report = {name: result[name] for name in ("message", "success", "fun", "nit", "nfev", "njev")}
    if arguments.bounds or arguments.constraints:
        multipliers = [None if math.isnan(each) else each for each in result.multipliers.tolist()]
        report |= {"maxcv": result.maxcv, "multipliers": multipliers}
    report |= {"status": result.status.name, "x": result.x.tolist()}
    return result.success, report | {"certificate": certificate and _claim(certificate)}


def _verify(arguments: argparse.Namespace) -> tuple[bool, dict[str, Any]]:
    certificate = goldstein.Certificate.load(arguments.certificate)
    radius = math.inf if arguments.delta is None else positive(arguments.delta, "--delta")
    fun, jac, _ = _problem(arguments)
    if jac in DIFFERENCE_STEPS:
        raise ValueError("differences are not gradients, so they cannot verify anything")
    autodiff = jac if jac in LIBRARIES else None

    def gradient(x: Array) -> Any:
        return split_pair(fun(x))[1] if jac is True else jac(x)

    # The file states its own units, but a demand is in those of whoever makes it.
    words, x = arguments.x_scale or ["1"], certificate.x
    scale = variable_scales(_numbers(words, "--x-scale", None), x.size).reshape(x.shape)
    ratios = (1.0 if certificate.x_scale is None else certificate.x_scale) / scale
    delta, claim = certificate.delta * float(ratios.max()), certificate
    if arguments.eps is not None:
        f_scale = positive(arguments.f_scale, "--f-scale")
        claim = replace(claim, delta=delta, x_scale=scale, f_scale=f_scale)
    if arguments.constraint_tol is not None and claim.constraint_tol is not None:
        most = not_negative(arguments.constraint_tol, "--constraint-tol")
        claim = replace(claim, constraint_tol=min(most, claim.constraint_tol))
    options = {"eps": arguments.eps, "autodiff": autodiff, **_feasible_set(arguments)}
    holds, norm = claim._check(fun if autodiff else gradient, (), **options)
    verified = bool(holds and delta <= radius)
    # Everything is shown in the file's units, but for a norm that was demanded in others.
    return verified, {"verified": verified, **_claim(certificate), "norm": norm, "x": x.tolist()}


def _claim(certificate: goldstein.Certificate) -> dict[str, Any]:
    claim: dict[str, Any] = {"delta": certificate.delta, "norm": certificate.norm}
    if certificate.x_scale is not None:
        claim["x_scale"] = certificate.x_scale.tolist()
    if certificate.x_scale is not None or certificate.f_scale != 1:
        claim["f_scale"] = certificate.f_scale
    if certificate.constraint_tol is not None:
        claim["constraint_tol"] = certificate.constraint_tol
    return claim


def _feasible_set(arguments: argparse.Namespace) -> dict[str, Any]:
    constraints = () if arguments.constraints is None else _load(arguments.constraints)
    bounds = arguments.bounds
    if bounds is not None and ".py:" in bounds[0]:
        bounds = _load(bounds[0])
    elif bounds is not None:
        pairs = [word.split(":") for word in " ".join(bounds).replace(",", " ").split()]
        try:
            bounds = [(float(low or "-inf"), float(high or "inf")) for low, high in pairs]
        except ValueError:
            raise ValueError(f"--bounds must be pairs LOW:HIGH, not {' '.join(bounds)!r}") from None
    return {"bounds": bounds, "constraints": constraints}


def _problem(arguments: argparse.Namespace) -> tuple[Function, Any, Array | None]:
    """The function, its `jac`, and its standard start if it has one."""
    for name, build in PROBLEMS.items():
        if name.lower() == arguments.problem.lower():
            if arguments.jac is not None:
                raise ValueError(f"{name} has its own gradient; leave out --jac")
            fun, x0 = build()
            return fun, True, x0
    jac: Any = arguments.jac or True
    is_named = jac in (True, *LIBRARIES, *DIFFERENCE_STEPS)
    return _load(arguments.problem), jac if is_named else _load(jac), None


def _load(reference: str) -> Any:
    file, _, name = reference.rpartition(":")
    spec = importlib.util.spec_from_file_location(f"_goldstein_problem_{Path(file).stem}", file)
    if spec is None or spec.loader is None:
        raise ValueError(f"unknown problem {reference!r}; give {_PROBLEM_HELP}")
    # As for a script, the file may import its neighbours.
    sys.path.insert(0, str(Path(file).resolve().parent))
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    if not hasattr(module, name):
        raise ValueError(f"{file} has no function named {name!r}, nor any other object")
    return getattr(module, name)


def _numbers(words: list[str], flag: str, size: int | None) -> Array:
    try:
        numbers = np.array(re.sub(r"[,\[\]]", " ", " ".join(words)).split(), dtype=float)
    except ValueError:
        raise ValueError(f"{flag} must be numbers, not {' '.join(words)!r}") from None
    if size not in (None, len(numbers)):
        raise ValueError(f"{flag} must have {size} numbers for this problem, not {len(numbers)}")
    return numbers
