"""The layers import downwards only, and helpers stay private."""

import ast
import importlib
from pathlib import Path

import pytest

import klic_nb as kl

LAYERS = [
    "former_paths",
    "support",
    "data",
    "pp",
    "io",
    "datasets",
    "clusterers",
    "kernels",
    "solver",
    "evaluate",
    "recipes",
    "results",
    "methods",
    "baselines",
    "tl",
    "pl",
    "report",
    "cli",
]
PACKAGE = Path(kl.__file__).parent
MODULES = sorted(path.relative_to(PACKAGE).with_suffix("").parts for path in PACKAGE.rglob("*.py"))
MODULES = [parts for parts in MODULES if not parts[0].startswith("_")]


def rank(layer):
    return LAYERS.index(layer)


@pytest.mark.parametrize("parts", MODULES, ids=".".join)
def test_imports_go_downwards(parts):
    for node in ast.walk(ast.parse(PACKAGE.joinpath(*parts).with_suffix(".py").read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            name = importlib.util.resolve_name(
                "." * node.level + (node.module or ""), ".".join(["klic_nb", *parts[:-1]])
            )
            if name.startswith("klic_nb."):
                assert rank(name.split(".")[1]) <= rank(parts[0]), name


def test_whatever_a_module_exports_is_public():
    public = {"main", *kl.__all__}  # the command
    public |= {name for space in kl.__all__ for name in getattr(getattr(kl, space), "__all__", [])}
    for parts in MODULES:
        assert (
            set(
                getattr(importlib.import_module(".".join(["klic_nb", *parts]).removesuffix(".__init__")), "__all__", [])
            )
            <= public
        )
