"""No files import each other in a circle, not even inside functions."""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
FILES = {
    ".".join(path.relative_to(top).with_suffix("").parts).removesuffix(".__init__"): path
    for top, package in [(ROOT, "spatialfx"), (ROOT / "plugins", "spatialfx_builtins")]
    for path in (top / package).rglob("*.py")
}


def imported(node):
    """The modules that a piece of code imports when it runs, so not those for type checkers."""
    if isinstance(node, ast.If) and "TYPE_CHECKING" in ast.unparse(node.test):
        return
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        assert not node.level, "Imports are absolute."
        for alias in node.names:
            inner = f"{node.module}.{alias.name}"
            yield inner if inner in FILES else node.module
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, ast.expr):
            yield from imported(child)


def circles(graph):
    """Some circles, and all that there are once these are broken."""
    while True:
        try:
            return TopologicalSorter(graph).prepare()
        except CycleError as error:
            circle = error.args[1][::-1]
            graph[circle[0]].remove(circle[1])
            yield " -> ".join(circle)


def test_the_package_has_no_circle():
    trees = {name: ast.parse(path.read_bytes()) for name, path in FILES.items()}
    graph = {name: set(imported(tree)) & FILES.keys() for name, tree in trees.items()}
    assert "spatialfx.runs.saving" in graph["spatialfx.workflow.fitted"]  # a lazy one
    if found := list(circles(graph)):
        pytest.fail("\n".join(found))


def test_a_circle_would_be_found():
    assert len(list(circles({"a": {"b"}, "b": {"c"}, "c": {"a"}, "d": {"a"}}))) == 1
