"""What the site's generated pages take from notebooks: their titles and their Markdown tables."""

import json
import posixpath
import re
from pathlib import Path

NBS = Path(__file__).resolve().parent.parent / "nbs"


def prose(notebook: Path) -> str:
    cells = json.loads(notebook.read_text(encoding="utf-8"))["cells"]
    return "\n\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "markdown")


def title_and_summary(notebook: Path) -> tuple[str, str]:
    found = re.match(r"# (.+)\n+> (.+)", prose(notebook))
    if not found:
        raise ValueError(f"{notebook} should begin with '# Title' and '> A line about it'.")
    return found[1], found[2]


def notebook_of(module: str) -> Path:
    """The notebook that exports a module of the package."""
    place = NBS.joinpath("api", *module.split(".")[1:])
    return place / "index.ipynb" if place.is_dir() else place.with_suffix(".ipynb")


def link_to(notebook: Path) -> str:
    """Its address from a page of the reference."""
    return f"../{notebook.relative_to(NBS).as_posix()}"


def table_rows(notebook: Path, first_heading: str) -> list[list[str]]:
    """The rows of its tables that begin with that heading, with links that work from a page of the reference."""

    def moved(link: re.Match[str]) -> str:
        return f"]({posixpath.normpath(link_to(notebook.parent / link[1]))})"

    rows = []
    for body in re.findall(rf"^\| {first_heading} \|.*\n.*((?:\n\|.*)+)", prose(notebook), re.MULTILINE):
        for line in re.sub(r"\]\((?!\w+:)([^)]+)\)", moved, body).strip().splitlines():
            rows.append([cell.strip() for cell in re.split(r"(?<!\\)\|", line)[1:-1]])
    return rows


def code_words(text: str) -> list[str]:
    return re.findall(r"`([^`]+)`", text)


def markdown_table(headings: list[str], rows: list[list[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
