"""A digest of all that goes into one compiled function's machine code, and of nothing else.

It is taken from the objects in memory that Numba itself reads: the function's instructions, the value of each global
that they load, and in turn the compiled functions among those. So a constant counts wherever it was computed, and an
edit to a comment or to plain Python does not.
"""

import builtins
import dis
import hashlib
import inspect
import sys
from collections.abc import Iterable, Iterator, Mapping
from enum import Enum, EnumType
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any, cast

import llvmlite
import numba
import numpy as np
from numba.core import config, dispatcher, extending, types

from shipcast.compiling import results

_LIBRARIES = {"builtins", "llvmlite", "math", "numba", "numpy", "typing"}
"""What comes from these is known by its name and their versions."""
_TOOLS = (sys.version, llvmlite.__version__, numba.__version__, np.__version__, inspect.getsource(results))


def code_digest(function: Any, signature: tuple[Any, ...]) -> str:
    """The digest of a compiled `function` for arguments of the Numba types in `signature`, on this processor."""
    processor = function.targetctx.codegen().magic_tuple()
    arguments = [_describe_type(each) for each in signature]
    return _digest(_TOOLS, processor, vars(config)["BOUNDSCHECK"], _describe(function), arguments)


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _describe_type(numba_type: Any) -> object:
    """The name of a named tuple's type leaves out its fields, which compiled code knows only by their places."""
    if not isinstance(numba_type, types.BaseTuple):
        return str(numba_type)
    members = [_describe_type(each) for each in cast(Iterable[Any], numba_type)]
    return _describe(getattr(numba_type, "instance_class", tuple)), members


def _describe(value: Any, attributes: tuple[str, ...] = ()) -> object:
    """Plain data that differs whenever `value` does. Of a module, only the given `attributes` count."""
    if value is None or value is Ellipsis or isinstance(value, int | float | complex | str | bytes | slice):
        return repr(value)
    if isinstance(value, np.ndarray | np.generic):
        return repr(value.dtype), value.shape, value.strides, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, np.dtype):
        return repr(value)
    if isinstance(value, tuple):
        return _describe(type(value)), [_describe(each) for each in value]
    if isinstance(value, frozenset):
        return sorted(repr(_describe(each)) for each in value)
    if isinstance(value, dispatcher.Dispatcher):
        return sorted(value.targetoptions.items()), _function_digest(value.py_func)
    if isinstance(value, type) and hasattr(value, "_fields"):
        defaults = tuple(vars(value)["_field_defaults"].items())
        return value.__module__, value.__qualname__, value._fields, _describe(defaults)
    if isinstance(value, EnumType):
        members: Mapping[str, Enum] = value.__members__
        return value.__qualname__, [(name, _describe(member.value)) for name, member in members.items()]
    module = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None) or ""
    if module.partition(".")[0] in _LIBRARIES and hasattr(value, "__name__"):
        return module, value.__name__
    if isinstance(value, extending._Intrinsic):
        return _function_digest(value._defn)
    if isinstance(value, ModuleType) and attributes:
        return _describe(getattr(value, attributes[0]), attributes[1:])
    raise TypeError(f"Compiled code uses {value!r}, whose changes its cache would miss. Describe it in {__name__}.")


@cache
def _function_digest(function: FunctionType) -> str:
    enclosed = tuple(cell.cell_contents for cell in function.__closure__ or ())
    code = list(_describe_code(function.__code__, vars(builtins) | function.__globals__))
    return _digest(function.__module__, function.__qualname__, _describe((function.__defaults__, enclosed)), code)


def _describe_code(code: CodeType, namespace: dict[str, Any]) -> Iterator[object]:
    """The instructions, without line numbers and with the values of their constants and globals."""
    yield code.co_argcount, code.co_flags, code.co_varnames, code.co_names, code.co_code, code.co_exceptiontable
    instructions = [each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG"]
    for at, instruction in enumerate(instructions):
        if instruction.opname == "LOAD_GLOBAL":
            yield _describe(namespace[instruction.argval], tuple(_attributes(instructions, at + 1)))
        elif instruction.opcode in dis.hasconst and instruction.arg is not None:
            constant = code.co_consts[instruction.arg]
            yield list(_describe_code(constant, namespace)) if isinstance(constant, CodeType) else _describe(constant)


def _attributes(instructions: list[dis.Instruction], start: int) -> Iterator[str]:
    """The names in `.a.b`, if the instructions from `start` load those."""
    for instruction in instructions[start:]:
        if instruction.opname not in ("LOAD_ATTR", "LOAD_METHOD"):
            return
        yield instruction.argval
