"""Write the function that carries out one stage."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from bayesarima.kernels.jit import Ints
from bayesarima.sampling.compiler.expressions import Node, Shape, strides_of
from bayesarima.sampling.compiler.instructions import Value, Writer
from bayesarima.sampling.compiler.schedule import loop_of, source

#: Where an array lies: the name of a pointer, and the count of numbers beyond it.
Home = tuple[Value, int]
# So many rows of a product of matrices, of two vectors each, stay in registers.
_ROWS = 4


def _width(length: int, most: int) -> int:
    return min(1 << (length.bit_length() - 1), most)


def _places(node: Node) -> Ints:
    return node.data if node.op == "view" else node.places


def _whole(node: Node) -> Shape:
    return node.data if node.op == "sum" else node.shape


class Stage:
    """Writes a stage for a processor that takes ``lanes`` numbers at once.

    A node without a home is needed only within the stage. The arrays whose addresses go into the
    text are added to ``kept``.
    """

    def __init__(
        self, nodes: Sequence[Node], homes: Mapping[Node, Home], lanes: int, kept: list[Any]
    ) -> None:
        self._nodes = nodes
        self._homes = homes
        self._kept = kept
        first = nodes[0]
        loop = loop_of(first)
        if loop is not None:
            self.out = Writer(_width((loop or (1,))[-1], lanes))
            self._fused(loop or (1,))
        else:
            self.out = Writer(_width(first.shape[1], 2 * lanes) if first.op == "matmul" else 1)
            getattr(self, f"_{first.op}")(first)

    def _fixed(self, array: np.ndarray) -> Value:
        self._kept.append(array)
        return f"inttoptr (i64 {array.ctypes.data} to ptr)"

    def _start(self, node: Node) -> Value:
        """Give the address of a node's first element."""
        owner = source(node)
        offset = int(node.data.flat[0]) if node.op == "view" else 0
        if owner.op in ("constant", "setting"):
            base, at = self._fixed(owner.data), 0
        else:
            base, at = ("%input", owner.data) if owner.op == "input" else self._homes[owner]
        return self.out.at(base, [at + offset], [1])

    def _clear(self, node: Node) -> None:
        out = self.out
        start = self._start(node)
        if node.size < out.width:
            out.loop(node.size, lambda i: out.store("0.0", out.at(start, [i], [1]), "double"))
            return

        def block(i: Value) -> None:
            out.store(out.number(0), out.at(start, [out.block_start(i, out.width, node.size)], [1]))

        out.loop(-(-node.size // out.width), block)

    def _nest(self, counts: Sequence[int], body: Callable[..., None], *counters: Value) -> None:
        if counts:
            self.out.loop(counts[0], lambda i: self._nest(counts[1:], body, *counters, i))
        else:
            body(*counters)

    def _fused(self, loop: Shape) -> None:
        """Loop over the rows, and along each row by vectors."""
        out = self.out
        inside = set(self._nodes)

        def steps(node: Node, whole: Shape) -> tuple[int, ...]:
            return tuple(strides_of(np.broadcast_to(_places(node), whole).reshape(loop)) or ())

        reads = {
            (node, x): (x, steps(x, _whole(node)))
            for node in self._nodes
            for x in node.args
            if x not in inside
        }
        writes = {x: steps(x, _whole(x)) for x in self._nodes if x in self._homes}
        starts = {x: self._start(x) for x in [*(x for x, _ in reads.values()), *writes]}
        sums = [x for x in self._nodes if x.op == "sum"]
        along = [x for x in sums if not writes[x][-1]]
        for node in sums:
            self._clear(node)

        def row(*outer: Value) -> None:
            loaded: dict[Any, Value] = {}
            for key in dict.fromkeys(reads.values()):
                x, by = key
                if x.op == "constant" and x.is_always(x.data.flat[0]):
                    loaded[key] = out.number(x.data.flat[0])
                elif not by[-1]:
                    loaded[key] = out.splat(out.load(out.at(starts[x], outer, by[:-1]), "double"))

            def block(counter: Value, *carried: Value) -> list[Value]:
                first = out.block_start(counter, out.width, loop[-1])
                fresh = self._unseen(counter, first, loop[-1])
                at = *outer, first
                values: dict[Node, Value] = {}
                totals = dict(zip(along, carried, strict=True))
                for node in self._nodes:
                    for key in (reads[node, x] for x in node.args if x not in inside):
                        if key not in loaded:
                            loaded[key] = out.load(out.at(starts[key[0]], at, key[1]))
                    args = [values[x] if x in inside else loaded[reads[node, x]] for x in node.args]
                    if node in totals:
                        totals[node] = out.add(totals[node], fresh(*args))
                    elif node.op == "sum":
                        out.increase(fresh(*args), out.at(starts[node], at, writes[node]))
                    else:
                        values[node] = getattr(out, node.op)(*args)
                        if node in writes:
                            out.store(values[node], out.at(starts[node], at, writes[node]))
                return list(totals.values())

            found = out.loop(-(-loop[-1] // out.width), block, len(along))
            for node, value in zip(along, found, strict=True):
                address = out.at(starts[node], outer, writes[node][:-1])
                out.increase(out.lane_sum(value), address, "double")

        self._nest(loop[:-1], row)

    def _unseen(self, counter: Value, first: Value, length: int) -> Callable[[Value], Value]:
        """Give the function that zeroes what the last block of a row repeats."""
        out = self.out
        if length % out.width == 0 or all(x.op != "sum" for x in self._nodes):
            return lambda value: value
        repeated = out.let(f"sub i64 {out.let(f'mul i64 {counter}, {out.width}')}, {first}")
        lanes = out.literal("i64", range(out.width))
        new = out.let(f"icmp sge {out.whole} {lanes}, {out.splat(repeated, 'i64')}")
        return lambda value: out.select(new, value, out.number(0))

    def _matmul(self, node: Node) -> None:
        out = self.out
        rows, columns = node.shape
        inner = node.args[0].shape[1]
        a, b, product = map(self._start, (*node.args, node))
        height = min(rows, _ROWS)

        def block(across: Value, down: Value) -> None:
            i, j = out.block_start(down, height, rows), out.block_start(across, out.width, columns)
            left = [out.at(a, [i, r * inner], [inner, 1]) for r in range(height)]

            def step(k: Value, *sums: Value) -> list[Value]:
                right = out.load(out.at(b, [j, k], [1, columns]))
                factors = (out.splat(out.load(out.at(x, [k], [1]), "double")) for x in left)
                pairs = zip(sums, factors, strict=True)
                return [out.add(so_far, out.multiply(x, right)) for so_far, x in pairs]

            for r, value in enumerate(out.loop(inner, step, height)):
                out.store(value, out.at(product, [i, j, r * columns], [columns, 1, 1]))

        self._nest([-(-columns // out.width), -(-rows // height)], block)

    def _by_table(self, node: Node, move: Callable[[Value, Value], None]) -> None:
        out = self.out
        table = self._fixed(np.array(node.data, np.int64, order="C"))
        out.loop(node.data.size, lambda i: move(i, out.load(out.at(table, [i], [1]), "i64")))

    def _gather(self, node: Node) -> None:
        out = self.out
        old, new = map(self._start, (*node.args, node))
        self._by_table(
            node, lambda i, j: out.store(out.load(out.at(old, [j], [1])), out.at(new, [i], [1]))
        )

    def _scatter(self, node: Node) -> None:
        out = self.out
        old, new = map(self._start, (*node.args, node))
        self._clear(node)
        self._by_table(
            node, lambda i, j: out.increase(out.load(out.at(old, [i], [1])), out.at(new, [j], [1]))
        )

    def _call(self, node: Node) -> None:
        pointers = ", ".join(f"ptr {self._start(x)}" for x in (*node.args, node))
        self.out.lines.append(f"call void inttoptr (i64 {node.data} to ptr)({pointers})")
