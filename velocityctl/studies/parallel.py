"""Independent tasks, here or on an executor, with progress."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, as_completed
from typing import Any, TypeVar

from .._progress import counted
from ..errors import DataError

T = TypeVar("T")


def run_all(
    work: Callable[..., T], tasks: Sequence[tuple], executor: Executor | None, description: str
) -> list[T]:
    """Return ``work(*task)`` for each task, in order. A failure or Ctrl-C cancels the rest."""
    if executor is None:
        return [work(*task) for task in counted(tasks, description)]
    futures: list[Future[T]] = []
    try:
        futures.extend(executor.submit(work, *task) for task in tasks)
        for future in counted(as_completed(futures), description, len(futures)):
            future.result()
    except BrokenExecutor as error:
        raise DataError(
            "A worker of the executor stopped. Workers must be able to import the classes of the "
            "plant and the controllers: define them in a module, and start the comparison under "
            "`if __name__ == '__main__':`."
        ) from error
    except Exception as error:
        if not any(word in str(error).lower() for word in ("pickle", "serialize", "local object")):
            raise
        raise DataError(
            f"The plant or a controller cannot be sent to another process ({error}). Define "
            "classes and functions at the top level of a module, or leave executor=None."
        ) from error
    finally:
        for future in futures:
            if not future.done():
                future.cancel()
    return [future.result() for future in futures]


def require_executor(executor: Any) -> None:
    if executor is not None and not isinstance(executor, Executor):
        raise DataError(
            f"executor must be a concurrent.futures.Executor, not a {type(executor).__name__}. "
            "A Dask client gives one by client.get_executor()."
        )
