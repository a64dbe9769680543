"""Whose fault an error is, and the warnings that belong to one unit of work."""

from __future__ import annotations

import contextlib
import errno
import sys
import threading
import warnings
from collections.abc import Iterator
from typing import Any

from ...errors import IceFuzzError, IceFuzzWarning, StoreError
from ..store.disk import writing

KILLED = "every worker that took it died. Give the workers more memory, or check the file."

_NO_FILE_CAUSES = (ImportError, MemoryError, NameError, SyntaxError, SystemError)


class WorkerError(IceFuzzError):
    """A worker cannot do its work, whatever the file."""

    @classmethod
    def after(cls, error: BaseException) -> WorkerError:
        """Make the error that stops a run."""
        is_memory = isinstance(error, MemoryError)
        advice = "Give each worker more memory" if is_memory else "Check the installation on every worker"
        return cls(
            f"A worker failed, through no fault of the radar files: {type(error).__name__}: {error}\n"
            f"{advice}, then run again; what is finished is kept."
        )


def raise_unless_a_file_may_cause(error: BaseException) -> None:
    """Stop the run for a full disk, a broken installation, or a lack of memory."""
    if isinstance(error, StoreError | WorkerError):
        raise error
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        with writing(error.filename or "a worker's disk"):
            raise error
    compiling = getattr(sys.modules.get("numba"), "NumbaError", ())
    exhausted = isinstance(error, OSError) and error.errno in (errno.ENOMEM, errno.EMFILE, errno.ENFILE)
    if exhausted or isinstance(error, (*_NO_FILE_CAUSES, compiling)):
        raise WorkerError.after(error) from error
    if error.__cause__ is not None:
        raise_unless_a_file_may_cause(error.__cause__)


def explain(path: str, error: Exception) -> str:
    """Say why a file is skipped, naming it."""
    text = str(error) if isinstance(error, IceFuzzError) else f"{type(error).__name__}: {error}"
    return text if path in text else f"{path}: {text}"


class _Listener:
    """Python's warning filters are shared by all threads, so those at work share one change to them."""

    def __init__(self) -> None:
        self._lock, self._stack = threading.Lock(), contextlib.ExitStack()
        self._heard: dict[int, list[str]] = {}

    @contextlib.contextmanager
    def __call__(self) -> Iterator[list[str]]:
        with self._lock:
            if not self._heard:
                self._install()
            heard = self._heard[threading.get_ident()] = []
        try:
            yield heard
        finally:
            with self._lock:
                del self._heard[threading.get_ident()]
                if not self._heard:
                    self._stack.close()

    def _install(self) -> None:
        show = warnings.showwarning

        def route(message: Warning | str, category: type[Warning], *rest: Any, **named: Any) -> None:
            heard = self._heard.get(threading.get_ident())
            if heard is None or not issubclass(category, IceFuzzWarning):
                show(message, category, *rest, **named)
            else:
                heard.append(str(message))

        self._stack.enter_context(warnings.catch_warnings(action="always", category=IceFuzzWarning))
        warnings.showwarning = route


#: Gives a list that takes the package's warnings of this thread, which would be lost in a worker's log.
collected_warnings = _Listener()
