"""Imports run one way between the folders."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import bayesmethane

LAYERS = [
    "messages",
    "physiology",
    "recordings",
    "workers",
    "solvers",
    "model",
    "sampling",
    "results",
    "diagnostics",
    "clinic",
    "analyses",
    "population",
    "report",
    "planning",
    "exchange",
    "batch",
    "app",
    "cli",
]


def imported(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_no_folder_imports_a_later_one():
    package = Path(bayesmethane.__file__).parent
    assert {path.parent.name for path in package.glob("*/__init__.py")} == set(LAYERS)
    upward = [
        (str(path.relative_to(package)), name)
        for i, layer in enumerate(LAYERS)
        for path in (package / layer).rglob("*.py")
        for name in imported(path)
        if f"{name}.".startswith(tuple(f"bayesmethane.{later}." for later in LAYERS[i + 1 :]))
    ]
    assert upward == []


def test_no_import_circle():
    package = Path(bayesmethane.__file__).parent
    paths = {
        ".".join(path.relative_to(package.parent).with_suffix("").parts): path
        for path in package.rglob("*.py")
        if path.name != "__init__.py"
    }
    graph = {
        module: {
            m for name in imported(path) for m in (name, name.rpartition(".")[0]) if m in paths
        }
        for module, path in paths.items()
    }
    assert len(list(TopologicalSorter(graph).static_order())) == len(paths)
