"""Build the site in _docs/ from nbs/ and _quarto.yml. It shows saved outputs, and loads nothing from the web.

nbdev applies the cells' directives, and smalldocs renders the Quarto project, so Quarto itself is not needed.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from notebook_text import NBS
from page_layout import write_page
from reference_pages import write_pages
from smalldocs.layout import KATEX

ROOT = NBS.parent


def stage_project(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    for notebook in NBS.rglob("*.ipynb"):
        if ".ipynb_checkpoints" not in notebook.parts:
            write_page(notebook, folder)
    write_pages(folder / "reference")
    shutil.copy(NBS / "styles.css", folder)
    shutil.copy(ROOT / "_quarto.yml", folder)


def use_local_katex(site: Path) -> None:
    """Copy in the KaTeX that `make docs` installs, in place of the one that smalldocs would load from the web."""
    package = Path(sys.prefix, "node_modules/katex")
    shutil.copytree(package / "dist", site / "katex", ignore=shutil.ignore_patterns("*.mjs", "*.ttf", "*.md"))
    shutil.copy(package / "LICENSE", site / "katex")
    for page in site.rglob("*.html"):
        local = Path(os.path.relpath(site / "katex", page.parent)).as_posix()
        page.write_text(page.read_text(encoding="utf-8").replace(KATEX, local), encoding="utf-8")


def drop_web_fonts(site: Path) -> None:
    """The theme then falls back on the system's."""
    for sheet in site.rglob("*.css"):
        rules = re.sub(r"@import url\(https:[^)]*\);", "", sheet.read_text(encoding="utf-8"))
        sheet.write_text(rules, encoding="utf-8")


def main() -> None:
    staged = ROOT / "_proc"
    site = ROOT / "_docs"
    stage_project(staged)
    subprocess.run([Path(sys.executable).with_name("smalldocs"), "render", "--strict", "--quiet", staged], check=True)
    shutil.rmtree(site, ignore_errors=True)
    shutil.move(staged / "_docs", site)
    use_local_katex(site)
    drop_web_fonts(site)
    print("The site is in _docs. To read it: python3 -m http.server --bind 127.0.0.1 --directory _docs")


if __name__ == "__main__":
    main()
