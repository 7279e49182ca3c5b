"""Arithmetic that writes LLVM instructions instead of computing.

A `Lanes` stands for one 64-bit number, or for a vector of them, in a kernel that is being
compiled. A Python function of `Lanes` runs once, at compile time, and leaves straight-line code.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils

REAL, WORD, INDEX, FLAG = ir.DoubleType(), ir.IntType(64), ir.IntType(32), ir.IntType(1)


def _arithmetic(real: str | None, word: str | None, swap: bool = False) -> Callable[..., "Lanes"]:
    def method(self: "Lanes", other: "Lanes | float") -> "Lanes":
        operands = [self.value, self.like(other).value][:: -1 if swap else 1]
        if self.element == REAL:
            return self.new(getattr(self.builder, str(real))(*operands, flags=["contract"]))
        return self.new(getattr(self.builder, str(word))(*operands))

    return method


def _comparison(sign: str) -> Callable[..., "Lanes"]:
    def method(self: "Lanes", other: "Lanes | float") -> "Lanes":
        compare = self.builder.fcmp_ordered if self.element == REAL else self.builder.icmp_signed
        return self.new(compare(sign, self.value, self.like(other).value))

    return method


class Lanes:
    """Doubles, 64-bit words or truth values: one of them, or ``width`` side by side."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder, self.value = builder, value
        self.width: int = getattr(value.type, "count", 0)
        self.element = value.type.element if self.width else value.type

    __add__ = __radd__ = _arithmetic("fadd", "add")
    __mul__ = __rmul__ = _arithmetic("fmul", "mul")
    __sub__, __rsub__ = _arithmetic("fsub", "sub"), _arithmetic("fsub", "sub", swap=True)
    __truediv__, __rtruediv__ = _arithmetic("fdiv", None), _arithmetic("fdiv", None, swap=True)
    __and__, __or__ = _arithmetic(None, "and_"), _arithmetic(None, "or_")
    __xor__ = _arithmetic(None, "xor")
    __lshift__, __rshift__ = _arithmetic(None, "shl"), _arithmetic(None, "lshr")
    __lt__, __le__, __gt__, __ge__ = map(_comparison, ("<", "<=", ">", ">="))
    equals = _comparison("==")

    def __neg__(self) -> "Lanes":
        return self.new(self.builder.fneg(self.value))

    def __invert__(self) -> "Lanes":
        return self ^ 1

    def __abs__(self) -> "Lanes":
        return self.call("fabs")

    def new(self, value: ir.Value) -> "Lanes":
        """Wrap another value of the same kernel."""
        return Lanes(self.builder, value)

    def type_of(self, element: ir.Type) -> ir.Type:
        """Return the type with these lanes and another element."""
        return ir.VectorType(element, self.width) if self.width else element

    def like(self, other: "Lanes | float", element: ir.Type | None = None) -> "Lanes":
        """Spread a Python number or a single value over these lanes."""
        if not isinstance(other, Lanes):
            element = element or self.element
            number = ir.Constant(element, float(other) if element == REAL else other)
            if not self.width:
                return self.new(number)
            return self.new(ir.Constant(self.type_of(element), [number] * self.width))
        if other.width == self.width:
            return other
        empty = ir.Constant(self.type_of(other.element), ir.Undefined)
        first = self.builder.insert_element(empty, other.value, INDEX(0))
        return self.new(self.builder.shuffle_vector(first, empty, self.type_of(INDEX)(None)))

    def bits(self) -> "Lanes":
        """Read doubles as words."""
        return self.new(self.builder.bitcast(self.value, self.type_of(WORD)))

    def real(self) -> "Lanes":
        """Read words as doubles."""
        return self.new(self.builder.bitcast(self.value, self.type_of(REAL)))

    def choose(self, yes: "Lanes | float", no: "Lanes | float") -> "Lanes":
        """Return ``yes`` in the lanes where this is true, and ``no`` in the others."""
        values = (self.like(choice, REAL).value for choice in (yes, no))
        return self.new(self.builder.select(self.value, *values))

    def call(self, name: str, *others: "Lanes | float") -> "Lanes":
        """Apply an LLVM intrinsic such as ``sqrt``, ``fma`` or ``copysign``."""
        suffix = f"v{self.width}f64" if self.width else "f64"
        return self._call(f"llvm.{name}.{suffix}", [self, *map(self.like, others)])

    def library(self, name: str, *others: "Lanes | float") -> "Lanes":
        """Apply a function of the C library, one lane at a time."""
        arguments = [self, *map(self.like, others)]
        if not self.width:
            return self._call(name, arguments)
        result = self.value
        for i in range(self.width):
            one = self._call(name, [argument.lane(i) for argument in arguments])
            result = self.builder.insert_element(result, one.value, INDEX(i))
        return self.new(result)

    def lane(self, index: int) -> "Lanes":
        """Return one lane."""
        return self.new(self.builder.extract_element(self.value, INDEX(index)))

    def rarely(self, yes: Callable[[], list["Lanes"]], no: list["Lanes"]) -> list["Lanes"]:
        """As `choose`, for several values; ``yes`` is computed only if some lane needs it."""
        builder, before = self.builder, self.builder.block
        mask = builder.bitcast(self.value, ir.IntType(self.width or 1))
        with builder.if_then(builder.icmp_unsigned("!=", mask, mask.type(0)), likely=False):
            mended = [self.choose(*pair) for pair in zip(yes(), no, strict=True)]
            after = builder.block
        merged = [builder.phi(value.value.type) for value in no]
        for phi, usual, rare in zip(merged, no, mended, strict=True):
            phi.add_incoming(usual.value, before)
            phi.add_incoming(rare.value, after)
        return [self.new(phi) for phi in merged]

    def _call(self, name: str, arguments: list["Lanes"]) -> "Lanes":
        values: list[Any] = [argument.value for argument in arguments]
        signature = ir.FunctionType(values[0].type, [value.type for value in values])
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        return self.new(self.builder.call(function, values))
