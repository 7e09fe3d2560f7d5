"""How a notebook is laid out as a page: which of its code is shown, folded or left out."""

import ast
import re
from functools import partial
from pathlib import Path

from fastcore.nbio import NbCell, write_nb
from nbdev import processors
from nbdev.frontmatter import FrontmatterProc
from nbdev.process import NBProcessor
from notebook_text import NBS
from reference_pages import linked_groups

EXPORTS = {"export", "exports", "exporti"}

# nbdev's full list would also run every exported cell, and then leave the internal ones out of the page.
NBDEV_STEPS = [
    FrontmatterProc,
    processors.populate_language,
    processors.strip_ansi,
    processors.hide_line,
    processors.filter_stream_,
    processors.hide_,
]


def fold(cell: NbCell, summary: str, is_open: bool = False) -> None:
    cell.source = f'#| code-fold: {"show" if is_open else "true"}\n#| code-summary: "{summary}"\n{cell.source}'


def lay_out_code(cell: NbCell, section: str) -> None:
    is_exported = bool(EXPORTS & cell.directives_.keys())
    only_imports = all(isinstance(node, ast.Import | ast.ImportFrom) for node in ast.parse(cell.source).body)
    if "default_exp" in cell.directives_ or ("export" in cell.directives_ and only_imports):
        cell.source = None
    elif is_exported:
        fold(cell, "Source", is_open=True)
    elif section == "how" and "echo" not in cell.directives_:  # pictures only, unless a cell says `#| echo: true`
        cell.source = f"#| echo: false\n{cell.source}"
    elif section in ("api", "studies") and only_imports:
        fold(cell, "Imports")
    elif section == "studies":
        fold(cell, "Code")


def lay_out(cell: NbCell, section: str) -> None:
    if cell.cell_type == "code":
        lay_out_code(cell, section)
        return
    cell.source = re.sub(r"output-file: [\w.]+\n", "", cell.source)
    if section == "reference":
        cell.source = re.sub(r"\| Task \|.*(\n\|.*)+", lambda _: linked_groups(), cell.source)


def write_page(notebook: Path, folder: Path) -> None:
    """Write the notebook as a page, at the place in `folder` that it has in nbs/."""
    place = notebook.relative_to(NBS)
    steps = [*NBDEV_STEPS, partial(lay_out, section=place.parts[0])]
    page = NBProcessor(notebook, steps, rm_directives="quarto", process=True).nb
    (folder / place).parent.mkdir(parents=True, exist_ok=True)
    write_nb(page, folder / place)
