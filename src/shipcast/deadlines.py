"""Lets compiled loops read the wall clock, so that a time limit holds however busy the cores are.

A loop reads it only after much work, so a small order is solved exactly even when its time is up.
"""

import time
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from shipcast.arrays import Floats, inlined

_CLOCK: int = getattr(time, "CLOCK_UPTIME_RAW", time.CLOCK_MONOTONIC)
"""The clock behind `time.perf_counter`, on macOS and on Linux."""


def _define_perf_counter(typing_context: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word, real = ir.IntType(64), ir.DoubleType()
        moment = cgutils.alloca_once(builder, ir.ArrayType(word, 2))  # seconds and nanoseconds
        declaration = ir.FunctionType(ir.IntType(32), [ir.IntType(32), moment.type])
        clock_gettime = cgutils.get_or_insert_function(builder.module, declaration, "clock_gettime")
        builder.call(clock_gettime, [ir.IntType(32)(_CLOCK), moment])
        seconds = builder.sitofp(builder.extract_value(builder.load(moment), 0), real)
        nanoseconds = builder.sitofp(builder.extract_value(builder.load(moment), 1), real)
        return builder.fadd(seconds, builder.fdiv(nanoseconds, real(1e9)))

    return types.float64(), generate


_perf_counter: Any = extending.intrinsic(_define_perf_counter)


@inlined
def has_passed(deadline: Floats) -> bool:
    """Whether `time.perf_counter` has reached `deadline[0]`, which another thread may bring forward."""
    return bool(_perf_counter() >= deadline[0])
