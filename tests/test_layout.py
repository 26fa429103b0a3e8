"""Which package may import which, and that each part says what it is for."""

import ast
import graphlib
from importlib.util import resolve_name

import pytest
from support import ROOT

# Each line may import only from the lines under it. docs/architecture.md explains them.
LAYERS = [
    ["cli"],
    ["analysis"],
    ["library"],
    ["pooling", "validation", "planning", "explorer"],
    ["world", "exchange", "companions", "doctor"],
    ["closures", "fit"],
    ["outcomes"],
    ["calibrate"],
    ["inference", "problem", "report"],
    ["engines"],
    ["store"],
    ["convergence", "density", "files", "summaries", "workers"],
    ["generator"],
    ["base"],
]
STRANGERS = {
    "inference": {"engines", "generator", "files"},
    "report": {"engines", "files", "workers"},
}
STRANGERS["engines"] = {"generator"}
PATHS = {
    ".".join(["epistrata", *path.relative_to(ROOT).with_suffix("").parts]): path
    for folder in ("base", "generator", "analysis")
    for path in (ROOT / folder).rglob("*.py")
}


def package_of(module):
    parts = module.removesuffix(".__init__").split(".")
    return parts[2] if parts[1] == "analysis" and len(parts) > 2 else parts[1]


def imports_of(module):
    """Our own modules, those that are imported late or only for types included."""
    for node in ast.walk(ast.parse(PATHS[module].read_text())):
        if isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            wanted = [(f"{source}.{alias.name}", source) for alias in node.names]
        else:
            wanted = [(alias.name,) for alias in node.names] if isinstance(node, ast.Import) else []
        for names in wanted:
            found = [m for name in names for m in (name, f"{name}.__init__") if m in PATHS]
            yield from found[:1]


def test_each_package_imports_only_from_lower_layers():
    depth = {package: n for n, layer in enumerate(LAYERS) for package in layer}
    pairs = {(package_of(m), package_of(other)) for m in PATHS for other in imports_of(m)}
    assert ("closures", "calibrate") in pairs
    wrong = {(a, b) for a, b in pairs if a != b and depth[a] >= depth[b]}
    assert wrong | {(a, b) for a, b in pairs if b in STRANGERS.get(a, ())} == set()


def test_no_module_imports_itself_in_a_circle():
    # A module that runs as a process may import itself under its real name.
    graph = {module: set(imports_of(module)) - {module} for module in PATHS}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(PATHS)


@pytest.mark.parametrize("folder", ["base", "generator", "analysis"])
def test_every_module_and_class_says_what_it_is_for(folder):
    silent = [
        f"{path.relative_to(ROOT)} {getattr(node, 'name', '')}"
        for path in (ROOT / folder).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Module | ast.ClassDef) and not ast.get_docstring(node)
    ]
    assert silent == []
