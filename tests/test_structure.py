"""The data flows one way, and the imports show it."""

import ast

from helpers import ROOT

import chronicle_bridge as cb

STAGES = """base problem_file world story robots model_file model formats backends drivers algorithms policies simulator
results report study fitting api cli""".split()  # noqa: SIM905
PACKAGE = ROOT / "chronicle_bridge"


def imports(stage):
    """Yield each file of a stage with the full name of each thing that it imports from the package."""
    for path in (PACKAGE / stage).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not getattr(node, "level", 0), f"{path} has a relative import"
                for alias in node.names:
                    name = [*filter(None, [getattr(node, "module", None)]), alias.name]
                    if (parts := ".".join(name).split("."))[0] == "chronicle_bridge":
                        yield path, parts[1:]


def test_a_stage_imports_only_from_those_before_it():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(STAGES)
    for place, stage in enumerate(STAGES[:-1]):
        for path, name in imports(stage):
            assert name[:1] in [[earlier] for earlier in STAGES[: place + 1]], f"{path} imports {name}"


def test_the_command_line_uses_only_the_public_api():
    for path, name in imports("cli"):
        assert name[:1] in ([], ["cli"]) or name == ["base", "defaults"], f"{path} imports {name}"
        nodes = [node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.Attribute)]
        assert {node.attr for node in nodes if getattr(node.value, "id", "") == "cb"} <= {*cb.__all__, "__version__"}
