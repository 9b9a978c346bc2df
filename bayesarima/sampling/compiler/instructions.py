"""Write LLVM's text: loops, memory, and arithmetic on vectors of numbers.

The vectors are explicit, so no optimising pass is needed, and those take nearly all of a compiler's
time. ``exp`` and ``log`` are written out because the C library's take one number at a time.
"""

import math
import struct
from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias

#: A value as LLVM writes it: a register such as ``%v7``, or a literal.
Value: TypeAlias = str
_LOG_2_HIGH = float.fromhex("0x1.62e42p-1")
_LOG_2_LOW = float.fromhex("0x1.fdf473de6af28p-22")
_ROUNDER = 1.5 * 2.0**52
_MANTISSA = 52


def _bits(number: float) -> int:
    return struct.unpack("<Q", struct.pack("<d", number))[0]


class Writer:
    """The body of one function, whose vectors all have ``width`` numbers."""

    def __init__(self, width: int = 1) -> None:
        self.width = width
        self.lines = ["start:"]
        self._block = "start"
        self.real, self.whole, self.truth = map(self.vector, ("double", "i64", "i1"))

    def vector(self, kind: str) -> str:
        """Name the type of a vector."""
        return kind if self.width == 1 else f"<{self.width} x {kind}>"

    def let(self, instruction: str) -> Value:
        """Add an instruction, and give its result."""
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def literal(self, kind: str, values: Sequence[object]) -> Value:
        """Write a constant vector."""
        if self.width == 1:
            return str(values[0])
        return f"<{', '.join(f'{kind} {value}' for value in values)}>"

    def number(self, value: float) -> Value:
        """Write a vector of one number."""
        return self.literal("double", [f"0x{_bits(value):016X}"] * self.width)

    def splat(self, value: Value, kind: str = "double") -> Value:
        """Fill a vector with one value."""
        if self.width == 1:
            return value
        vector = self.vector(kind)
        one = self.let(f"insertelement {vector} undef, {kind} {value}, i32 0")
        return self.let(
            f"shufflevector {vector} {one}, {vector} undef, {self.vector('i32')} zeroinitializer"
        )

    def loop(
        self, count: int, body: Callable[..., Sequence[Value] | None], carried: int = 0
    ) -> Sequence[Value]:
        """Repeat ``body(counter, *sums)``, which gives the new sums. They start at zero."""
        zeros = [self.number(0)] * carried
        if count == 1:
            return body("0", *zeros) or []
        before = self._block
        block = f"loop{len(self.lines)}"
        self.lines += [f"br label %{block}", f"{block}:"]
        self._block = block
        first = len(self.lines)
        names = [self.let("") for _ in range(1 + carried)]
        sums = body(*names) or []
        counter = self.let(f"add nsw i64 {names[0]}, 1")
        joins = zip(["i64", *[self.real] * carried], ["0", *zeros], [counter, *sums], strict=True)
        for at, (kind, start, later) in enumerate(joins, first):
            self.lines[at] += f"phi {kind} [{start}, %{before}], [{later}, %{self._block}]"
        more = self.let(f"icmp slt i64 {counter}, {count}")
        self._block = f"after_{block}"
        self.lines += [f"br i1 {more}, label %{block}, label %{self._block}", f"{self._block}:"]
        return sums

    def block_start(self, counter: Value, size: int, length: int) -> Value:
        """Give the start of a block. The last is moved back, to end where the axis does."""
        start = self.let(f"mul nsw i64 {counter}, {size}")
        if length % size == 0:
            return start
        inside = self.let(f"icmp slt i64 {start}, {length - size}")
        return self.let(f"select i1 {inside}, i64 {start}, i64 {length - size}")

    def at(self, base: Value, counters: Iterable[Value | int], steps: Iterable[int]) -> Value:
        """Move an address by so many steps of so many numbers."""
        for counter, step in zip(counters, steps, strict=True):
            if step and counter not in (0, "0"):
                offset = counter if step == 1 else self.let(f"mul nsw i64 {counter}, {step}")
                base = self.let(f"getelementptr double, ptr {base}, i64 {offset}")
        return base

    def load(self, address: Value, kind: str | None = None) -> Value:
        """Read a vector, or a value of another type."""
        kind = kind or self.real
        return self.let(f"load {kind}, ptr {address}, align 8")

    def store(self, value: Value, address: Value, kind: str | None = None) -> None:
        """Write a vector, or a value of another type."""
        kind = kind or self.real
        self.lines.append(f"store {kind} {value}, ptr {address}, align 8")

    def increase(self, value: Value, address: Value, kind: str | None = None) -> None:
        """Add to what is in memory."""
        added = self.let(f"fadd contract {kind or self.real} {self.load(address, kind)}, {value}")
        self.store(added, address, kind)

    def lane_sum(self, value: Value) -> Value:
        """Add up a vector's numbers, by halves."""
        half = self.width // 2
        while half:
            order = self.literal("i32", [lane ^ half for lane in range(self.width)])
            swap = f"shufflevector {self.real} {value}, {self.real} undef, {self.vector('i32')}"
            value = self.add(value, self.let(f"{swap} {order}"))
            half //= 2
        return value if self.width == 1 else self.let(f"extractelement {self.real} {value}, i32 0")

    def select(self, truth: Value, a: Value, b: Value) -> Value:
        """Choose between two vectors, number by number."""
        return self.let(f"select {self.truth} {truth}, {self.real} {a}, {self.real} {b}")

    def _compare(self, how: str, a: Value, b: Value | float) -> Value:
        return self.let(f"fcmp {how} {self.real} {a}, {self._value(b)}")

    def _value(self, x: Value | float) -> Value:
        return x if isinstance(x, str) else self.number(x)

    def _whole(self, op: str, a: Value, b: Value | int) -> Value:
        b = b if isinstance(b, str) else self.literal("i64", [b] * self.width)
        return self.let(f"{op} {self.whole} {a}, {b}")

    def _polynomial(self, x: Value, coefficients: Sequence[float]) -> Value:
        value = self.number(coefficients[-1])
        for coefficient in coefficients[-2::-1]:
            value = self.add(self.multiply(value, x), coefficient)
        return value

    # The operations of ``ELEMENTWISE``.

    def add(self, a: Value, b: Value | float) -> Value:
        """Add."""
        return self.let(f"fadd contract {self.real} {a}, {self._value(b)}")

    def multiply(self, a: Value, b: Value | float) -> Value:
        """Multiply."""
        return self.let(f"fmul contract {self.real} {a}, {self._value(b)}")

    def reciprocal(self, x: Value) -> Value:
        """Divide 1."""
        return self.let(f"fdiv {self.real} {self.number(1)}, {x}")

    def sqrt(self, x: Value) -> Value:
        """Take the square root."""
        return self.let(f"call {self.real} {_root(self.width)}({self.real} {x})")

    def less(self, a: Value, b: Value) -> Value:
        """Give 1 where a < b."""
        return self.select(self._compare("olt", a, b), self.number(1), self.number(0))

    def equal(self, a: Value, b: Value) -> Value:
        """Give 1 where a = b."""
        return self.select(self._compare("oeq", a, b), self.number(1), self.number(0))

    def where(self, truth: Value, a: Value, b: Value) -> Value:
        """Give a where ``truth`` is not 0, and otherwise b."""
        return self.select(self._compare("une", truth, 0), a, b)

    def hold(self, x: Value) -> Value:
        """Copy."""
        return x

    def exp(self, x: Value) -> Value:
        """Write x as k log(2) + r, and scale the Taylor series at r by 2^k."""
        rounded = self.add(self.multiply(x, 1 / math.log(2)), _ROUNDER)
        k = self.add(rounded, -_ROUNDER)
        rest = self.add(self.add(x, self.multiply(k, -_LOG_2_HIGH)), self.multiply(k, -_LOG_2_LOW))
        series = self._polynomial(rest, [1 / math.factorial(n) for n in range(13)])
        # The low bits of ``rounded`` hold k, and are moved into the exponent.
        bits = self._whole("shl", self.let(f"bitcast {self.real} {rounded} to {self.whole}"), 52)
        power = self.let(
            f"bitcast {self.whole} {self._whole('add', bits, _bits(1))} to {self.real}"
        )
        value = self.select(
            self._compare("olt", x, -708), self.number(0), self.multiply(series, power)
        )
        return self.select(self._compare("ogt", x, 709), self.number(math.inf), value)

    def log(self, x: Value) -> Value:
        """Write x as 2^k m with m near 1, where log(m) = 2 atanh((m - 1) / (m + 1))."""
        bits = self.let(f"bitcast {self.real} {x} to {self.whole}")
        k = self._whole("ashr", self._whole("sub", bits, _bits(0.5**0.5)), _MANTISSA)
        bits = self._whole("sub", bits, self._whole("shl", k, _MANTISSA))
        m = self.let(f"bitcast {self.whole} {bits} to {self.real}")
        ratio = self.let(f"fdiv {self.real} {self.add(m, -1)}, {self.add(m, 1)}")
        series = self._polynomial(self.multiply(ratio, ratio), [2 / n for n in range(1, 20, 2)])
        short = self.vector("i32")
        k = self.let(
            f"sitofp {short} {self.let(f'trunc {self.whole} {k} to {short}')} to {self.real}"
        )
        value = self.add(self.multiply(k, math.log(2)), self.multiply(series, ratio))
        value = self.select(self._compare("olt", x, 2.0**-1022), self.number(-math.inf), value)
        value = self.select(self._compare("olt", x, 0), self.number(math.nan), value)
        return self.select(self._compare("olt", x, math.inf), value, x)


def _root(width: int) -> str:
    return "@llvm.sqrt.f64" if width == 1 else f"@llvm.sqrt.v{width}f64"


def declarations(widths: Iterable[int]) -> list[str]:
    """Declare what the instructions of writers of these widths call."""
    return [f"declare {Writer(n).real} {_root(n)}({Writer(n).real})" for n in widths]
