"""Runs to be killed and resumed. Usage: python resumable.py SOLVER JOURNAL LAST_CALL HOW"""

import os
import signal
import sys

import numpy as np
from helpers import valley

import cutplane
import goldstein
from benchmarks.generated import max_affine


def convex(counted, **options):
    fun = counted(max_affine(8, np.random.default_rng(0))[0])
    return cutplane.minimize(fun, cutplane.Polytope.box(np.full(8, -10), 10), **options)


def nonconvex(counted, **options):
    return goldstein.minimize(counted(valley), [-1.2, 1], jac=True, **options)


def multistart(counted, **options):
    return goldstein.multistart(counted(valley), [[-1.2, 1], [2, 0]], jac=True, **options)


def main(solver, journal, last_call, how):
    calls, write = [], os.write

    def die_in_mid_write(descriptor, line):
        write(descriptor, line[: len(line) // 2])
        os.kill(os.getpid(), signal.SIGKILL)

    def counted(fun):
        def call(x):
            calls.append(x)
            if len(calls) == int(last_call) and how == "calling":
                os.kill(os.getpid(), signal.SIGKILL)
            if len(calls) == int(last_call):
                os.write = die_in_mid_write
            return fun(x)

        return call

    globals()[solver](counted, journal=journal, rng=0)


if __name__ == "__main__":
    main(*sys.argv[1:])
