"""Build the site in _docs/ from nbs/ and _quarto.yml. It shows saved outputs, and loads nothing from the web.

nbdev applies the cells' directives, and smalldocs renders the Quarto project, so Quarto itself is not needed.
"""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from nbdev.serve import proc_nbs
from page_layout import lay_out
from smalldocs.layout import KATEX

ROOT = Path(__file__).resolve().parent.parent


def copy_katex(site: Path) -> None:
    """Copy in the KaTeX that `make docs` installs, in place of the one that smalldocs would load from the web."""
    package = Path(sys.prefix, "node_modules/katex")
    shutil.copytree(package / "dist", site / "katex", ignore=shutil.ignore_patterns("*.mjs", "*.ttf", "*.md"))
    shutil.copy(package / "LICENSE", site / "katex")


def main() -> None:
    os.chdir(ROOT)
    staged, site = ROOT / "_proc", ROOT / "_docs"
    shutil.rmtree(staged, ignore_errors=True)
    proc_nbs(force=True, n_workers=0)
    for notebook in staged.rglob("*.ipynb"):
        cells = lay_out(json.loads(notebook.read_text(encoding="utf-8")), notebook.relative_to(staged))
        notebook.write_text(json.dumps(cells), encoding="utf-8")
    shutil.copy(ROOT / "_quarto.yml", staged)
    subprocess.run([Path(sys.executable).with_name("smalldocs"), "render", "--strict", "--quiet", staged], check=True)
    shutil.rmtree(site, ignore_errors=True)
    shutil.move(staged / "_docs", site)
    copy_katex(site)
    for page in site.rglob("*.html"):
        local = Path(os.path.relpath(site / "katex", page.parent)).as_posix()
        page.write_text(page.read_text(encoding="utf-8").replace(KATEX, local), encoding="utf-8")
    for sheet in site.rglob("*.css"):  # without its web font, the theme falls back on the system's
        sheet.write_text(
            re.sub(r"@import url\(https:[^)]*\);", "", sheet.read_text(encoding="utf-8")), encoding="utf-8"
        )
    print("The site is in _docs. To read it: python3 -m http.server --bind 127.0.0.1 --directory _docs")


if __name__ == "__main__":
    main()
