"""What `workers` may be, and what may come back from them."""

import pickle
import traceback
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from typing import Any

from cutplane._support.checks import whole_number


def executor_for(workers: Any, stack: ExitStack) -> Executor | None:
    """None for one worker. Threads that it starts end with the `stack`."""
    if hasattr(workers, "get_executor"):  # a Dask client
        return workers.get_executor(pure=False)
    if hasattr(workers, "submit"):
        return workers
    if whole_number(workers, "workers") == 1:
        return None
    pool = ThreadPoolExecutor(int(workers))
    stack.callback(pool.shutdown, wait=False, cancel_futures=True)
    return pool


def portable(error: BaseException) -> Any:
    """Pickling loses the traceback, and an error that cannot be unpickled breaks the pool."""
    trace = "".join(traceback.format_exception(error))
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        error = RuntimeError(f"{type(error).__name__}: {error}")
    with suppress(AttributeError):
        error.add_note(f"In the worker:\n{trace}")
    return error
