"""Hands a compiled function's result to Python without running any Python code.

Numba calls Python to look up the class of each array and named tuple that it returns, and to build the named tuple.
A signal that came during the call is handled there, and if its handler raises, Numba carries on with a null pointer.
Here the classes are constants of the function, so the handler runs only after the result is whole.
"""

from functools import partial
from typing import Any

from numba.core import boxing, compiler, pythonapi, types


class _ResultBuilder(pythonapi.PythonAPI):
    """Generates the code that builds one result. Numba's word for that is boxing."""

    def __init__(self, context: Any, builder: Any, constants: Any) -> None:
        super().__init__(context, builder)
        self._constants = constants

    def _constant(self, value: object) -> Any:
        return self._constants.read_const(self._constants.add_const(value))

    def serialize_object(self, obj: object) -> object:
        return obj

    def unserialize(self, structptr: object) -> Any:
        """A new reference to the object that was given to `serialize_object`."""
        value = self._constant(structptr)
        self.incref(value)
        return value

    def from_native_value(self, typ: Any, val: Any, env_manager: Any = None) -> Any:
        if isinstance(typ, types.NamedTuple | types.NamedUniTuple):
            box_context = pythonapi._BoxContext(self.context, self.builder, self, env_manager)
            members = boxing.box_tuple(typ, val, box_context)
            arguments = (self._constant(typ.instance_class), members)
            named = self.call_function_objargs(self._constant(tuple.__new__), arguments)
            self.decref(members)
            return named
        if not isinstance(typ, types.Array | types.BaseTuple | types.Number | types.Boolean | types.NoneType):
            raise TypeError(f"A compiled function returns numbers, arrays and tuples of them, and not {typ}.")
        return super().from_native_value(typ, val, env_manager)


class _Api(pythonapi.PythonAPI):
    def from_native_return(self, typ: Any, val: Any, env_manager: Any) -> Any:
        return _ResultBuilder(self.context, self.builder, env_manager).from_native_value(typ, val, env_manager)


class Compiler(compiler.Compiler):
    """Numba's compiler, with results that an interrupt cannot break."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        context = self.state.targetctx  # a copy, so the process's other uses of Numba stay as they are
        context.get_python_api = partial(_Api, context)
