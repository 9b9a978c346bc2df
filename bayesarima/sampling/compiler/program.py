"""Lay expressions out in memory, and compile them with LLVM into a C function."""

import ctypes
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from llvmlite import binding

from bayesarima.kernels.jit import Floats
from bayesarima.sampling.compiler.expressions import Node
from bayesarima.sampling.compiler.instructions import declarations
from bayesarima.sampling.compiler.loops import Home, Stage
from bayesarima.sampling.compiler.schedule import source, stages

_POINTERS = "ptr %input, ptr %output, ptr %value, ptr %work"
_C_TYPE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)
# Each call takes its own memory to work in, so that chains can run in threads.
_ENTRY = """
define i64 @run(i64 %size, ptr %input, ptr %output, ptr %value, ptr %unused) {{
  %work = call ptr inttoptr (i64 {take} to ptr)(i64 {bytes})
  %none = icmp eq ptr %work, null
  br i1 %none, label %failed, label %ready
failed:
  ret i64 -1
ready:
  {calls}
  call void inttoptr (i64 {give_back} to ptr)(ptr %work)
  %found = load double, ptr %value
  %zero = fsub double %found, %found
  %finite = fcmp oeq double %zero, 0.0
  %status = select i1 %finite, i64 0, i64 4
  ret i64 %status
}}
"""


@cache
def processor() -> tuple[str, str, int]:
    """Give this processor's name and features, and how many numbers it takes at once."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return binding.get_host_cpu_name(), features, 8 if "+avx512f" in features else 4


def _find_homes(plan: list[list[Node]], homes: dict[Node, Home]) -> int:
    """Give a place to each array that outlives its stage, and count the numbers needed.

    An array takes the place of one that is no longer read, which keeps the work in the cache.
    """
    last_use = {source(x): i for i, stage in enumerate(plan) for node in stage for x in node.args}
    free: dict[int, list[int]] = defaultdict(list)
    ending: dict[int, list[Node]] = defaultdict(list)
    size = 0
    for i, stage in enumerate(plan):
        for node in stage:
            if node not in homes and last_use[node] > i:
                if not free[node.size]:
                    free[node.size].append(size)
                    size += node.size
                homes[node] = "%work", free[node.size].pop()
                ending[last_use[node]].append(node)
        for node in ending[i]:
            free[node.size].append(homes[node][1])
    return size


def _address(function: Any) -> int | None:
    return ctypes.cast(function, ctypes.c_void_p).value


class Program:
    """Machine code for a scalar ``value`` and some ``outputs``, given ``size`` inputs.

    ``address`` is that of a C function of the type ``NATIVE_DENSITY``, which writes the outputs one
    after another in the gradient's place.
    """

    def __init__(self, value: Node, outputs: Sequence[Node], size: int) -> None:
        self._size = size
        self._kept: list[Any] = []
        self._ends = np.cumsum([0, *(x.size for x in outputs)]).tolist()
        places = [("%value", 0), *(("%output", at) for at in self._ends[:-1])]
        copies = [Node("hold", [x], x.shape) for x in (value, *outputs)]
        homes = {x: home for x, home in zip(copies, places, strict=True) if x.size}
        plan = stages(list(homes))
        name, features, lanes = processor()
        room = _find_homes(plan, homes)
        text = declarations([1, 2, 4, 8])
        for i, nodes in enumerate(plan):
            lines = Stage(nodes, homes, lanes, self._kept).out.lines
            text += [f"define void @stage{i}({_POINTERS}) nounwind {{", *lines, "ret void", "}"]
        entry = _ENTRY.format(
            take=_address(ctypes.pythonapi.PyMem_RawMalloc),
            give_back=_address(ctypes.pythonapi.PyMem_RawFree),
            bytes=8 * room + 8,
            calls="\n".join(f"call void @stage{i}({_POINTERS})" for i in range(len(plan))),
        )
        # A context of its own keeps this from Numba's compiler, which another thread may be using.
        self._context = binding.create_context()
        module = binding.parse_assembly("\n".join([*text, entry]), self._context)
        module.verify()
        module.triple = binding.get_process_triple()
        target = binding.Target.from_triple(module.triple)
        machine = target.create_target_machine(name, features, opt=1, jit=True)
        self._engine = binding.create_mcjit_compiler(module, machine)
        self._engine.finalize_object()
        self.address: int = self._engine.get_function_address("run")
        self._run = _C_TYPE(self.address)

    def __del__(self) -> None:
        # The engine's module must go before its context.
        if engine := getattr(self, "_engine", None):
            engine.close()

    def __call__(self, position: Floats) -> tuple[float, Floats]:
        """Give the value, and the outputs in one vector."""
        (found,) = self.on_rows(position[None])
        return float(found[0]), found[1:]

    def on_rows(self, positions: Floats) -> Floats:
        """Give a row of the value and the outputs for each row of inputs."""
        given = np.ascontiguousarray(positions, float).reshape(len(positions), self._size)
        found = np.empty((len(given), 1 + self._ends[-1]))
        read, write = given.ctypes.data, found.ctypes.data
        for _ in given:
            if self._run(self._size, read, write + 8, write, None) < 0:
                raise MemoryError
            read += given[0].nbytes
            write += found[0].nbytes
        return found
