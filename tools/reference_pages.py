"""The reference: a page for each row of the table in nbs/reference/index.ipynb, the command, and the source."""

import contextlib
import fnmatch
import inspect
import io
import json
import os
import re
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

from notebook_text import NBS, code_words, link_to, markdown_table, table_rows, title_and_summary
from reference_entries import Definition, anchor, entry

import klic_nb as kl
from klic_nb import cli


@dataclass(frozen=True)
class Group:
    task: str
    names: list[str]

    @property
    def file(self) -> str:
        return re.sub(r"\W+", "_", self.task.lower()) + ".qmd"


def public_definitions() -> dict[str, Definition]:
    """By the shortest name that reaches each, such as `KLIC` or `pl.kernel`."""
    top = {name: getattr(kl, name) for name in kl.__all__}
    found = {name: item for name, item in top.items() if not inspect.ismodule(item)}
    for prefix, namespace in top.items():
        if inspect.ismodule(namespace):
            inner = {f"{prefix}.{name}": getattr(namespace, name) for name in namespace.__all__}
            found |= {name: item for name, item in inner.items() if item not in top.values()}
    return found


def read_groups() -> list[Group]:
    public = list(public_definitions())
    groups = []
    for task, patterns in table_rows(NBS / "reference/index.ipynb", "Task"):
        names = []
        for pattern in code_words(patterns):
            matches = fnmatch.filter(public, pattern)
            if not matches:
                raise ValueError(f"The reference lists {pattern}, which is not a public name.")
            names += matches
        groups.append(Group(task, names))
    return groups


def linked_groups() -> str:
    """The table of groups as the site shows it, with every name spelled out and linked."""
    rows = []
    for group in read_groups():
        links = [f"[`{name}`]({group.file}#{anchor(name)})" for name in group.names]
        rows.append([f"[{group.task}]({group.file})", ", ".join(links)])
    rows.append(["[Run it from a shell](command.qmd)", "[`klic`](command.qmd)"])
    return markdown_table(["Task", "Names"], rows)


def group_page(group: Group) -> str:
    definitions = public_definitions()
    return "\n\n".join(entry(name, definitions[name]) for name in group.names)


def command_help(*words: str) -> str:
    printed = io.StringIO()
    with mock.patch.dict(os.environ, COLUMNS="116", NO_COLOR="1"):
        with contextlib.redirect_stdout(printed), contextlib.suppress(SystemExit):
            cli.main([*words, "--help"])
        return printed.getvalue()


def command_page() -> str:
    notebook = NBS / "api/cli/index.ipynb"
    parts = [f"[Explanation and source]({link_to(notebook)})"]
    for command in re.findall(r"\{([\w,-]+)\}", command_help())[0].split(","):
        parts += [f"## klic {command}", f"```\n{command_help(command)}```"]
    parts += ["## Exit status", markdown_table(["Status", "Means"], table_rows(notebook, "Exit status"))]
    return "\n\n".join(parts)


def notebook_table(notebooks: list[Path]) -> str:
    rows = []
    for notebook in sorted(notebooks, key=lambda path: (path.stem != "index", path)):
        title, summary = title_and_summary(notebook)
        rows.append([f"[{title}]({link_to(notebook)})", summary])
    return markdown_table(["Notebook", "About"], rows)


def source_page() -> str:
    """Every notebook in nbs/api, by room, in the order of the contributing page."""
    parts = ["Each notebook explains one module, defines it and tests it. Only the names in the reference are public."]
    unlisted = set(NBS.glob("api/**/*.ipynb"))
    for rooms, job in table_rows(NBS / "guide/contributing.ipynb", "Room"):
        for room in code_words(rooms):
            notebooks = [*NBS.glob(f"api/{room}/**/*.ipynb"), *NBS.glob(f"api/{room}.ipynb")]
            unlisted -= set(notebooks)
            parts += [f"## {room}", f"{job}.", notebook_table(notebooks)]
    parts += ["## The package itself", notebook_table(list(unlisted))]
    return "\n\n".join(parts)


def write_pages(folder: Path) -> None:
    pages = [(group.file, group.task, group_page(group)) for group in read_groups()]
    pages.append(("command.qmd", "Run it from a shell", command_page()))
    pages.append(("source.qmd", "Source notebooks", source_page()))
    for order, (file, title, body) in enumerate(pages):
        front_matter = f"---\ntitle: {json.dumps(title)}\norder: {order}\n---"
        (folder / file).write_text(f"{front_matter}\n\n{body}\n", encoding="utf-8")
