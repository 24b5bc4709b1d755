"""The solver silences floating-point warnings; the user's functions keep their own settings."""

import operator
from collections.abc import Callable
from contextvars import copy_context
from typing import Any

import numpy as np


def present_settings() -> Callable[..., Any]:
    """Returns call(function, *arguments), which runs under NumPy's error settings as of now."""
    settings, before = np.geterr(), copy_context()
    with np.errstate(**settings):
        changed = [item for item in copy_context().items() if before.get(item[0]) is not item[1]]
    if len(changed) != 1:  # NumPy 1 keeps them in the thread
        return np.errstate(**settings)(operator.call)
    # NumPy 2 keeps them in a context variable, which is set in a third of errstate's time.
    [(variable, value)] = changed

    def call(function: Callable[..., Any], *arguments: Any) -> Any:
        token = variable.set(value)
        try:
            return function(*arguments)
        finally:
            variable.reset(token)

    return call
