"""Improvements that need the whole graph, since they apply only to values used once."""

from collections import Counter

from spatialfx.compiler.algebra import Piece, add, apply, lift, mul, pointwise, total
from spatialfx.compiler.graph import Array, Assembly, Map, Node, Place, Reduce, make, walk
from spatialfx.compiler.indexing import Shape, compose, identity, inverse, picking

Uses = Counter[Node]


def rewrite(root: Node) -> None:
    """Change the graph in place. Every node keeps its value, up to rounding."""
    for improve in (_join_assemblies, _multiply_before_log):
        nodes = walk(root)
        improve(nodes, Counter(operand.node for node in nodes for operand in node.operands))


def _private(array: Array, uses: Uses) -> Map | None:
    return (
        array.node
        if isinstance(array.node, Map) and array.is_whole and uses[array.node] == 1
        else None
    )


def _join_assemblies(nodes: list[Node], uses: Uses) -> None:
    """Let the pieces of an assembly used only by another go straight to their final place."""
    absorbed: set[Node] = set()
    for node in reversed(nodes):  # outermost first, so that each piece is moved once
        if not isinstance(node, Assembly) or node in absorbed:
            continue
        pieces: list[Piece] = []
        pending = list(zip(node.operands, node.places, strict=True))[::-1]
        while pending:
            value, place = pending.pop()
            if uses[value.node] == 1 and (inner := _inner_pieces(value, place, first=not pieces)):
                absorbed.add(value.node)
                pending += reversed(inner)
            else:
                pieces.append((value, place))
        if all(place.adds for _, place in pieces):
            sums: dict[tuple[Shape, Place], Array] = {}
            for value, place in pieces:
                earlier = sums.get((value.shape, place))
                sums[value.shape, place] = pointwise("add", [earlier, value]) if earlier else value
            pieces = [(value, place) for (_, place), value in sums.items()]
        node.operands, node.places = tuple(v for v, _ in pieces), tuple(p for _, p in pieces)


def _inner_pieces(value: Array, place: Place, first: bool) -> list[Piece] | None:
    inner = value.node
    if not isinstance(inner, Assembly) or not place.adds:
        return None
    back = inverse(value.at, value.shape, inner.shape)
    # Overwriting stays right only where nothing else has been, or will at once be, added.
    alone = first and all(c.table is None and sum(map(bool, c.steps)) < 2 for c in place.target)
    if back is None or not (alone or all(p.adds for p in inner.places)):
        return None
    target = compose(place.target, back, inner.shape)
    return [
        (operand, Place(compose(target, p.target, operand.shape), p.adds))
        for operand, p in zip(inner.operands, inner.places, strict=True)
    ]


def _multiply_before_log(nodes: list[Node], uses: Uses) -> None:
    """Take a long sum of logarithms, such as a Jacobian, as the logarithm of a product."""
    replaced: dict[Node, Array] = {}
    for node in nodes:
        node.operands = tuple(
            replaced[a.node].view(a.at, a.shape) if a.node in replaced else a for a in node.operands
        )
        if isinstance(node, Reduce) and node.operation == "add":
            (terms,) = node.operands
            axes = [axis for axis in range(terms.ndim) if axis not in node.kept]
            if axes[-1] == terms.ndim - 1 and terms.shape[-1] >= 64:
                rest, logs = _separate_logs(terms, axes, uses)
                if logs:
                    replaced[node] = add(total(rest, axes), logs).arrange(node.kept)


def _separate_logs(
    terms: Array, axes: list[int], uses: Uses, depth: int = 12
) -> tuple[Array, Array | None]:
    """The terms that are not logarithms, and the sum over `axes` of those that are."""
    node = _private(terms, uses)
    if node is None or depth == 0:
        return terms, None
    if node.operation == "log":
        kept = tuple(axis for axis in range(terms.ndim) if axis not in axes)
        shape = tuple(size if axis in kept else 1 for axis, size in enumerate(terms.shape))
        product = make(Reduce, tuple(shape[a] for a in kept), node.operands, "add_logs", kept)
        return lift(0).expand(terms.shape), Array(product, picking(shape, kept), shape)
    if node.operation in ("add", "sub", "neg"):
        rests, sums = zip(
            *(_separate_logs(a, axes, uses, depth - 1) for a in node.operands), strict=True
        )
        if any(sums):
            return apply(node.operation, *rests), apply(node.operation, *(s or 0 for s in sums))
    if node.operation == "mul":
        for factor, other in (node.operands, node.operands[::-1]):
            if not any(map(factor.varies, axes)):
                rest, logs = _separate_logs(other, axes, uses, depth - 1)
                if logs:
                    rest = rest if rest.scalar == 0 else mul(rest, factor)
                    return rest, mul(logs, factor.view(identity(logs.shape), logs.shape))
    return terms, None
