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
    ["calibrate", "report"],
    ["results"],
    ["outcomes"],
    ["inference", "problem"],
    ["engines"],
    ["convergence", "density", "options", "summaries", "workers"],
    ["generator"],
    ["generator.library"],
    ["generator.importing"],
    ["generator.reading"],
    ["generator.streams"],
    ["generator.model", "generator.ethiopia"],
    ["generator.derive"],
    ["generator.formats", "generator.inputs"],
    ["generator.settings"],
    ["base"],
]
STRANGERS = {"inference": ("engines", "generator"), "report": ("engines", "generator", "workers")}
STRANGERS["engines"] = ("generator",)
# These alone may be imported inside a function. Each is slow to load, and most commands do without.
SLOW = (
    "amici",
    "arviz_",
    "distributed",
    "openpyxl",
    "petab",
    "sbmlmath",
    "sympy",
    "pymc",
    "pypesto",
    "pytensor",
    "xarray",
)
SLOW += ("objective", "companions.ifr.results")
PATHS = {
    ".".join(["epistrata", *path.relative_to(ROOT).with_suffix("").parts]): path
    for folder in ("base", "generator", "analysis")
    for path in (ROOT / folder).rglob("*.py")
}


def package_of(module):
    parts = module.removesuffix(".__init__").split(".")
    return ".".join(parts[1:3]).removeprefix("analysis.") if parts[1] != "base" else "base"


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
    assert {("closures", "calibrate"), ("generator.model", "generator.derive")} <= pairs
    wrong = {(a, b) for a, b in pairs if a != b and depth[a] >= depth[b]}
    assert wrong | {(a, b) for a, b in pairs if b.startswith(STRANGERS.get(a, ()))} == set()


def test_no_module_imports_itself_in_a_circle():
    graph = {module: set(imports_of(module)) for module in PATHS}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(PATHS)


def nodes_of(*kinds):
    for module, path in PATHS.items():
        yield from (
            (module, n) for n in ast.walk(ast.parse(path.read_text())) if isinstance(n, kinds)
        )


def test_only_slow_libraries_are_imported_inside_functions():
    imports = {
        (module, getattr(node, "module", None) or node.names[0].name)
        for module, function in nodes_of(ast.FunctionDef)
        for node in ast.walk(function)
        if isinstance(node, ast.Import | ast.ImportFrom)
    }
    assert imports
    assert {pair for pair in imports if not pair[1].startswith(SLOW)} == set()


def test_a_type_has_one_meaning():
    names = [
        getattr(node.name, "id", node.name) for _, node in nodes_of(ast.ClassDef, ast.TypeAlias)
    ]
    assert {name for name in names if names.count(name) > 1} == set()


@pytest.mark.parametrize("folder", ["base", "generator", "analysis"])
def test_every_module_and_class_says_what_it_is_for(folder):
    silent = [
        f"{path.relative_to(ROOT)} {getattr(node, 'name', '')}"
        for path in (ROOT / folder).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Module | ast.ClassDef) and not ast.get_docstring(node)
    ]
    assert silent == []
