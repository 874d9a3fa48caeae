"""Turns off numba's reference counting, which is atomic and can take half of a kernel's time."""

from typing import Any, TypeVar

from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

from trailbed.core.jit.kernel import IS_JIT_DISABLED, Function

Value = TypeVar("Value")


def without_reference_counts(compiled: Function) -> Function:
    """Mark a kernel that allocates nothing, and calls nothing that does.

    A kernel that returns an array must not be called from both such a kernel and a counting one.
    """
    if not IS_JIT_DISABLED:
        compiled.targetoptions["_nrt"] = False  # type: ignore[attr-defined]
    return compiled


def borrowed(argument: Value) -> Value:
    """Borrow an array, or a tuple of them, uncounted, in a kernel that does allocate.

    It must be the kernel's argument, which the caller keeps alive. Return no view of it.
    """
    return argument


@type_callable(borrowed)  # type: ignore[untyped-decorator]
def _type_of_borrowed(_: Any) -> Any:
    return lambda argument: argument


@lower_builtin(borrowed, types.Any)  # type: ignore[untyped-decorator]
def _emit_borrowed(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    def without_owner(kind: Any, value: Any) -> Any:
        if isinstance(kind, types.BaseTuple):
            parts = map(without_owner, kind, cgutils.unpack_tuple(builder, value))
            return context.make_tuple(builder, kind, list(parts))
        if isinstance(kind, types.Array):
            array = context.make_array(kind)(context, builder, value)
            array.meminfo = array.meminfo.type(None)
            return array._getvalue()
        context.nrt.incref(builder, kind, value)
        return value

    return without_owner(signature.return_type, arguments[0])
