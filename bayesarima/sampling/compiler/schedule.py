"""Put expressions in an order in which most of their arithmetic shares a few loops."""

import math
from collections import defaultdict
from collections.abc import Sequence

from bayesarima.sampling.compiler.expressions import ELEMENTWISE, Node, Shape, in_order

_GIVEN = ("input", "constant", "setting", "view")


def source(node: Node) -> Node:
    """Give the array in whose memory a node lies."""
    return node.args[0] if node.op == "view" else node


def loop_of(node: Node) -> Shape | None:
    """Give the lengths of the loops that compute a node, or ``None`` if it cannot share any."""
    if node.op != "sum" and node.op not in ELEMENTWISE:
        return None
    return tuple(n for n in (node.data if node.op == "sum" else node.shape) if n > 1)


def stages(outputs: Sequence[Node]) -> list[list[Node]]:
    """Group the work. A stage is one node, or several that are computed element by element.

    The smallest work that is ready goes first, so that as much as possible joins each large loop.
    """
    nodes = [x for x in in_order(outputs) if x.op not in _GIVEN]
    loops = {x: loop_of(x) for x in nodes}
    users = defaultdict(list)
    needs = {x: dict.fromkeys(y for y in map(source, x.args) if y in loops) for x in nodes}
    for node in nodes:
        for arg in needs[node]:
            users[arg].append(node)
    ready = [x for x in nodes if not needs[x]]
    found = []
    while ready:
        first = min(ready, key=lambda x: math.prod(loops[x] or ()))
        loop = loops[first]
        stage = [first] if loop is None else [x for x in ready if loops[x] == loop]
        inside = set(stage)
        ready = [x for x in ready if x not in inside]
        for node in stage:  # which grows meanwhile
            for user in users[node]:
                del needs[user][node]
                if needs[user]:
                    continue
                # A sum is complete, and a view can be read, only once the loop has ended.
                late = (x for x in user.args if x.op not in ELEMENTWISE and source(x) in inside)
                if loop is not None and loops[user] == loop and not any(late):
                    stage.append(user)
                    inside.add(user)
                else:
                    ready.append(user)
        found.append(stage)
    return found
