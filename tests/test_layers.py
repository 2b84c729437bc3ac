import ast
from graphlib import TopologicalSorter

from tests.support import ROOT


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from ((f"{node.module}.{name.name}", node.module) for name in node.names)


def test_no_modules_import_one_another_in_a_circle():
    """Imports inside functions, and those for type checking only, count too."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / "netopt").rglob("*.py")
    }
    graph = {
        module: {next((name for name in names if name in paths), None) for names in imports_of(path)}
        for module, path in paths.items()
    }
    assert len(list(TopologicalSorter(graph).static_order())) > 200
