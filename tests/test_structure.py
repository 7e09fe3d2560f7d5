"""The rooms import one way, and a name's place and spelling say who may use it."""

import ast
import graphlib
import importlib
import importlib.util
import inspect
from dataclasses import dataclass
from pathlib import Path

import pytest
from notebook_text import NBS, code_words, table_rows
from reference_pages import public_definitions, read_groups

import klic_nb as kl

ROOMS = """
    support data pp io datasets clusterers kernels solver checks evaluate recipes subtypes results methods baselines
    tl pl report cli
""".split()
ORDER = ["former_paths", *ROOMS]
PACKAGE = Path(kl.__file__).parent
FILE_LIBRARIES = "bz2 csv gzip h5py lzma openpyxl pooch shutil tarfile tempfile zarr zipfile".split()
FILE_CALLS = "open load save loadtxt genfromtxt fromfile memmap read write to_csv".split()


@dataclass(frozen=True)
class Module:
    name: str  # with `__init__` left in
    tree: ast.Module

    @property
    def room(self) -> str:
        return self.name.split(".")[1]

    def imports(self) -> list[str]:
        """The full name of everything that it imports, at the top or inside a function."""
        found = []
        for node in ast.walk(self.tree):
            if isinstance(node, ast.Import):
                found += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                written = "." * node.level + (node.module or "")
                origin = importlib.util.resolve_name(written, self.name.rpartition(".")[0])
                found += [f"{origin}.{alias.name}" for alias in node.names]
        return found

    def own_names_used(self) -> list[str]:
        """Its imports from the package, and what it reaches through them, as in `kl.pl` or `text._decode`."""
        found = [name for name in self.imports() if name.startswith("klic_nb.")]
        prefixes = {name.rpartition(".")[2]: name for name in found} | {"kl": "klic_nb", "klic_nb": "klic_nb"}
        for node in ast.walk(self.tree):
            if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name) and node.value.id in prefixes:
                found.append(f"{prefixes[node.value.id]}.{node.attr}")
        return [name for name in found if not name.endswith("__")]


def read_module(path: Path) -> Module:
    name = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
    return Module(name, ast.parse(path.read_text(encoding="utf-8")))


MODULES = [read_module(path) for path in sorted(PACKAGE.rglob("*.py")) if path.name != "_modidx.py"]


def room_of(name: str) -> str:
    """A top-level public name, such as `klic_nb.KLIC`, belongs to the room that defines it."""
    first = name.split(".")[1]
    return first if first in ORDER else getattr(kl, first).__module__.split(".")[1]


def upward_imports(module: Module) -> list[str]:
    if module.room == "__init__":
        return []
    return [name for name in module.own_names_used() if ORDER.index(room_of(name)) > ORDER.index(module.room)]


def private_imports(module: Module) -> list[str]:
    return [name for name in module.own_names_used() if "._" in name]


def file_access(module: Module) -> list[str]:
    if module.room != "data":
        return []
    libraries = [name for name in module.imports() if name.split(".")[0] in FILE_LIBRARIES]
    calls = [ast.unparse(node.func) for node in ast.walk(module.tree) if isinstance(node, ast.Call)]
    functions = [call.rpartition(".")[2] for call in calls]
    return libraries + [name for name in functions if name in FILE_CALLS or name.startswith(("read_", "write_"))]


@pytest.mark.parametrize("faults_of", [upward_imports, private_imports, file_access])
def test_no_module_breaks_the_rule(faults_of):
    assert {module.name: faults_of(module) for module in MODULES if faults_of(module)} == {}


@pytest.mark.parametrize(
    ("faults_of", "source"),
    [
        (upward_imports, "from ..io.text import anything"),
        (upward_imports, "def late():\n    from klic_nb import evaluate"),
        (upward_imports, "import klic_nb.pl"),
        (upward_imports, "import klic_nb as kl\nkl.KLIC(3)"),
        (private_imports, "from .view import _helper"),
        (private_imports, "from klic_nb.data import view\nview._helper()"),
        (file_access, "import gzip"),
        (file_access, "open(path)"),
        (file_access, "pd.read_csv(path)"),
    ],
)
def test_each_rule_sees_a_breach(faults_of, source):
    assert faults_of(Module("klic_nb.data.example", ast.parse(source)))


def import_circle(modules: list[Module]) -> list[str]:
    """The modules of one circle, if there is any. Imports inside functions count too."""
    names = {module.name.removesuffix(".__init__"): module for module in modules if module.room != "__init__"}
    needs = {
        name: {used if used in names else used.rpartition(".")[0] for used in module.imports()} & names.keys()
        for name, module in names.items()
    }
    try:
        graphlib.TopologicalSorter(needs).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return []


def test_no_modules_import_each_other_in_a_circle():
    assert import_circle(MODULES) == []
    sources = {"a": "def late():\n    from klic_nb.cli import b", "b": "from .c import name", "c": "from . import a"}
    assert import_circle([Module(f"klic_nb.cli.{name}", ast.parse(source)) for name, source in sources.items()])


def test_the_contributing_page_lists_the_rooms_in_order():
    rows = table_rows(NBS / "guide/contributing.ipynb", "Room")
    assert [room for row in rows for room in code_words(row[0])] == ROOMS
    assert {module.room for module in MODULES} == {"__init__", *ORDER}


def test_all_lists_only_public_names():
    public = [*public_definitions().values(), importlib.import_module("klic_nb.cli").main]
    strays = []
    for module in MODULES:
        imported = importlib.import_module(module.name.removesuffix(".__init__"))
        for name in getattr(imported, "__all__", []):
            item = getattr(imported, name)
            is_public = (
                inspect.ismodule(item)
                if module.room == "__init__" and name in ORDER
                else any(item is known for known in public)
            )
            if name.startswith("_") or not is_public:
                strays.append(f"{module.name}.{name}")
    assert strays == [], "Mark their cells `#| exporti`."


def test_every_public_name_is_in_one_group_of_the_reference():
    grouped = [name for group in read_groups() for name in group.names]
    assert sorted(grouped) == sorted(public_definitions()), "Edit the table in nbs/reference/index.ipynb."
