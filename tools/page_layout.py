"""How a notebook that nbdev has processed is laid out as a page: what is folded, and how signatures read."""

import ast
import inspect
import re
import textwrap
from pathlib import Path
from typing import Any

import klic_nb as kl

Cell = dict[str, Any]
Definition = ast.FunctionDef | ast.ClassDef


def header(node: Definition, lines: list[str], name: str) -> str:
    """A definition's first lines as they were written, with their comments, as a call of `name`."""
    if isinstance(node, ast.ClassDef):
        if init := next((n for n in node.body if isinstance(n, ast.FunctionDef) and n.name == "__init__"), None):
            return header(init, lines, name)
        fields = [lines[n.lineno - 1] for n in node.body if isinstance(n, ast.AnnAssign)]
        return "\n".join([f"{name}(", *(re.sub(r"(  #.*)?$", r",\1", line, count=1) for line in fields), ")"])
    text = textwrap.dedent("\n".join(lines[node.lineno - 1 : node.body[0].lineno - 1]))
    text = re.sub(r"^def \w+\((\n +self,|self(, )?)?", f"{name}(", text)
    return re.sub(r":(  #.*)?$", r"\1", text)


def public_name(name: str, module: str) -> str:
    """The name under which users reach a module's definition, such as `pl.kernel`."""
    spaces = {"": kl} | {f"{space}.": item for space in kl.__all__ if inspect.ismodule(item := getattr(kl, space))}
    homes = (
        prefix
        for prefix, space in spaces.items()
        if name in space.__all__ and getattr(getattr(space, name), "__module__", "") == module
    )
    return next(homes) + name


def entry(node: Definition, source: str, module: str) -> str:
    """The heading, summary and signature of a public name, and of its public methods."""
    lines, public = source.splitlines(), public_name(node.name, module)
    parts = [f"### {public}", ast.get_docstring(node) or "", f"```python\n{header(node, lines, f'kl.{public}')}\n```"]
    for method in node.body if isinstance(node, ast.ClassDef) else []:
        if isinstance(method, ast.FunctionDef) and not method.name.startswith("_"):
            name = f"{node.name}.{method.name}"
            parts.append(f"**`{name}`** {ast.get_docstring(method)}")
            if not method.decorator_list:  # a property is not called
                parts.append(f"```python\n{header(method, lines, name)}\n```")
    return "\n\n".join(parts)


def folded(cell: Cell, code: str, summary: str, is_open: bool = False) -> Cell:
    return cell | {"source": f'#| code-fold: {"show" if is_open else "true"}\n#| code-summary: "{summary}"\n{code}'}


def laid_out(cell: Cell, path: Path) -> list[Cell]:
    """The cells that stand for one cell of the notebook at `path`."""
    source, (section, *parts) = "".join(cell["source"]), path.with_suffix("").parts
    if cell["cell_type"] != "code":
        return [cell | {"source": re.sub(r"output-file: [\w.]+\n", "", source)}]
    code = re.sub(r"^#\|.*\n", "", source, flags=re.MULTILINE)
    if code.startswith("show_doc("):  # nbdev's signatures run parameters together, and leave out the methods
        return []
    body = ast.parse(code).body
    if "Exported source" in source:
        public = [node for node in body if isinstance(node, Definition) and not node.name.startswith("_")]
        public = [] if "cli" in parts else public  # users meet that as a command
        entries = [
            {"cell_type": "markdown", "metadata": {}, "source": entry(node, code, ".".join(["klic_nb", *parts]))}
            for node in public
        ]
        return [*entries, folded(cell, code, "Source", is_open=not public)]
    only_imports = all(isinstance(node, ast.Import | ast.ImportFrom) for node in body)
    if section == "studies" or (section == "api" and only_imports):
        return [folded(cell, code, "Imports" if only_imports else "Code")]
    return [cell]


def lay_out(notebook: dict[str, Any], path: Path) -> dict[str, Any]:
    """`notebook` as a page; `path` is its place under nbs/."""
    return notebook | {"cells": [new for cell in notebook["cells"] for new in laid_out(cell, path)]}
