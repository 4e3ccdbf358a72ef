"""A function that Numba compiles on first use, with a cache that is never stale and calls that survive interrupts."""

import threading
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

from numba.core.registry import CPUDispatcher

from shipcast.compiling.cache import CodeCache
from shipcast.compiling.results import Compiler
from shipcast.compiling.timer import timer_paused
from shipcast.interrupts import run_interruptibly

_given_up: ContextVar[threading.Event | None] = ContextVar("given_up", default=None)


class _GivenUp(BaseException):
    """Ends a compilation whose caller was interrupted. Numba would take an `Exception` for an error in the code."""


class CompiledFunction(CPUDispatcher):
    """Numba's dispatcher. A call with types that it has met before never enters these methods."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        options = options | {"nopython": True, "no_cfunc_wrapper": True}
        super().__init__(function, targetoptions=options, pipeline_class=Compiler)
        self._cache = CodeCache(self)

    def __reduce__(self) -> Any:
        """It is pickled by its name, as a plain function is."""
        return self.py_func.__qualname__

    def _compile_for_args(self, *args: Any, **kws: Any) -> Any:
        """Loads or compiles the code for a call. An interrupt in the middle of that would leave LLVM half way."""
        compile_for_args = super()._compile_for_args  # type: ignore[misc]
        given_up = threading.Event()

        def work() -> Any:
            _given_up.set(given_up)
            return compile_for_args(*args, **kws)

        with timer_paused():
            return run_interruptibly(work, given_up.set)

    def compile(self, sig: Any) -> Any:
        """Numba comes here for each function that a call needs, so an interrupt waits for only one of them."""
        _end_if_given_up()
        entry_point = super().compile(sig)
        _end_if_given_up()
        return entry_point


def _end_if_given_up() -> None:
    given_up = _given_up.get()
    if given_up is not None and given_up.is_set():
        raise _GivenUp
