"""numba's types for lanes, and their operators. `lanes.py` has their functions."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, lower_cast, models, register_model

WIDTH = 16


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, element: Any, bits: Any) -> None:
        self.element, self.vector = element, ir.VectorType(bits, WIDTH)
        super().__init__(f"{element}x{WIDTH}")

    def can_convert_from(self, context: Any, other: Any) -> Any:
        fits = types.Number if self.element == types.float32 else types.Integer
        return Conversion.safe if isinstance(other, fits) else None


_INT32 = ir.IntType(32)
FLOATS = _LanesType(types.float32, ir.FloatType())
INTS = _LanesType(types.int32, _INT32)
SHORTS = _LanesType(types.int16, ir.IntType(16))
MASK = _LanesType(types.boolean, ir.IntType(1))
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))


@lower_cast(types.Number, _LanesType)  # type: ignore[untyped-decorator]
def _repeat(context: Any, builder: Any, given: Any, wanted: Any, value: Any) -> Any:
    element = context.cast(builder, value, given, wanted.element)
    one = builder.insert_element(wanted.vector(ir.Undefined), element, _INT32(0))
    return builder.shuffle_vector(one, one, INTS.vector(None))


def define(function: Any, result: Any, arguments: list[Any], emit: Callable[..., Any]) -> None:
    """In kernels, `function` of such `arguments` becomes what `emit(builder, *values)` writes."""
    is_operator = function.__module__ == "_operator"

    class Typing(AbstractTemplate):  # type: ignore[misc]
        def generic(self, given: Any, _: Any) -> Any:
            if is_operator and not any(isinstance(kind, _LanesType) for kind in given):
                return None
            fits = len(given) == len(arguments) and all(
                map(self.context.can_convert, given, arguments)
            )
            return result(*arguments) if fits else None

    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        plain = [
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Array)
            else value
            for kind, value in zip(arguments, values, strict=True)
        ]
        emitted = emit(builder, *plain)
        return context.get_dummy_value() if result == types.none else emitted

    infer_global(function)(Typing)
    lower_builtin(function, *arguments)(lower)


def _define_operators() -> None:
    def instruction(name: str, *first: str, **options: Any) -> Callable[..., Any]:
        return lambda builder, *values: getattr(builder, name)(*first, *values, **options)

    for kind, instructions in {
        FLOATS: {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"},
        INTS: {"add": "add", "sub": "sub", "mul": "mul", "and": "and_", "rshift": "ashr"},
        SHORTS: {"add": "add", "sub": "sub", "mul": "mul", "rshift": "ashr"},
        MASK: {"and": "and_", "or": "or_"},
    }.items():
        options = {"flags": ["contract", "arcp"]} if kind is FLOATS else {}
        for name, code in instructions.items():
            for spelling in (f"__{name}__", f"__i{name}__"):
                define(getattr(operator, spelling), kind, [kind] * 2, instruction(code, **options))
    for name, sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
        define(getattr(operator, name), MASK, [FLOATS] * 2, instruction("fcmp_ordered", sign))
        for kind in (INTS, SHORTS):
            define(getattr(operator, name), MASK, [kind] * 2, instruction("icmp_signed", sign))
    define(operator.invert, MASK, [MASK], lambda b, mask: b.xor(mask, mask.type([1] * WIDTH)))


_define_operators()
