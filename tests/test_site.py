"""The site, built as `make docs` builds it and read in a headless Chromium."""

import inspect
import json
import re
import subprocess
import sys
import threading
from dataclasses import dataclass
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urldefrag

import pytest
from reference_pages import public_definitions

ROOT = Path(__file__).parent.parent
NOTEBOOKS = {
    path.relative_to(ROOT / "nbs").with_suffix(".html").as_posix(): path.read_text(encoding="utf-8")
    for path in ROOT.glob("nbs/**/*.ipynb")
    if ".ipynb_checkpoints" not in path.parts
}
pytestmark = pytest.mark.xdist_group("site")

READ_PAGE = """site => {
    const prose = document.querySelector("main").cloneNode(true);
    prose.querySelectorAll("pre, code, .katex, script, style").forEach(node => node.remove());
    const all = selector => [...document.querySelectorAll(selector)];
    const texts = selector => all(selector).map(node => node.textContent.trim());
    const links = selector => all(selector)
        .filter(a => a.href.startsWith(site))
        .map(a => a.href.replace(/\\/(#|$)/, "/index.html$1").slice(site.length));
    return {
        links: links("main a[href]"),
        sidebar: links("#quarto-sidebar a[href]"),
        ids: all("[id]").map(node => node.id),
        image_widths: all("main img").map(image => image.naturalWidth),
        formulas: all(".katex").length,
        bad_formulas: all(".katex-error").map(node => node.title),
        prose: prose.textContent,
        code: texts("main pre").join("\\n"),
        headings: texts("main h2"),
        rows: all("main tr").map(row => [...row.cells].map(cell => cell.textContent.trim())),
        overflow: document.documentElement.scrollWidth - innerWidth,
        cut_off: all("main :is(table, pre, .cell-output, .katex-display)")
            .filter(node => node.scrollWidth > node.clientWidth + 2).map(node => node.textContent.slice(0, 80)),
    };
}"""


@dataclass
class Page:
    links: list[str]  # within the site, from its root
    sidebar: list[str]
    ids: list[str]
    image_widths: list[int]
    formulas: int
    bad_formulas: list[str]
    prose: str
    code: str
    headings: list[str]
    rows: list[list[str]]
    overflow: int
    cut_off: list[str]


class QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *args):
        pass


@pytest.fixture(scope="module")
def site(require):
    require(Path(sys.prefix, "node_modules/katex").exists(), "KaTeX is not installed: `make docs` does that with npm")
    subprocess.run([sys.executable, ROOT / "tools/build_docs.py"], check=True)
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(QuietHandler, directory=ROOT / "_docs")) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


@pytest.fixture(scope="module")
def pages(browser, site) -> dict[str, Page]:
    """Every page, by its path. Nothing may fail to load, or be asked of another host."""
    failures = []

    def refuse(route):
        failures.append(route.request.url)
        route.abort()

    def note_missing(response):
        if response.status >= 400 and not response.url.endswith("favicon.ico"):
            failures.append(response.url)

    tab = browser.new_page(viewport={"width": 1280, "height": 900})
    tab.route(re.compile(f"^(?!{re.escape(site)})"), refuse)
    tab.on("response", note_missing)
    tab.on("pageerror", lambda error: failures.append(str(error)))
    generated = [f"reference/{path.name}" for path in ROOT.glob("_docs/reference/*.html")]
    found = {}
    for path in sorted({*NOTEBOOKS, *generated}):
        tab.goto(site + path)
        found[path] = Page(**tab.evaluate(READ_PAGE, site))
    assert failures == []
    return found


def test_internal_links_lead_somewhere(pages):
    for path, page in pages.items():
        for link in page.links + page.sidebar:
            target, anchor = urldefrag(link)
            assert target in pages, (path, link)
            assert not anchor or unquote(anchor) in pages[target].ids, (path, link)


def test_the_sidebar_has_all_but_the_source_which_is_one_click_further(pages):
    source = {path for path in pages if path.startswith("api/")}
    assert set(pages["index.html"].sidebar) == set(pages) - source
    assert source <= set(pages["reference/source.html"].links)


def test_formulas_are_rendered_and_no_markup_is_left(pages):
    for path, page in pages.items():
        assert not page.bad_formulas, path
        assert page.formulas or "$$" not in NOTEBOOKS.get(path, ""), path
        assert not re.findall(r".{0,20}(?:\$|\\[(\[]|:::|\[@|\]\(|\{#|\| *---).{0,20}", page.prose), path
        assert not re.findall(r"^#\|.*|^show_doc\(.*", page.code, re.MULTILINE), path
        assert page.overflow <= 0, path


def test_no_table_code_or_formula_is_cut_off(pages):
    assert {path: page.cut_off for path, page in pages.items() if page.cut_off} == {}


def test_every_saved_figure_is_shown(pages):
    for path, notebook in NOTEBOOKS.items():
        widths = pages[path].image_widths
        assert len(widths) == notebook.count('"image/png": "'), path
        assert all(widths), path


def test_source_pages_show_internal_source_too(pages):
    for path, notebook in NOTEBOOKS.items():
        for cell in json.loads(notebook)["cells"]:
            directive, _, code = "".join(cell["source"]).partition("\n")
            if directive in ("#| exports", "#| exporti"):
                assert code.strip() in pages[path].code, path


def test_every_public_name_has_its_signature_parameters_and_docstring(pages):
    for name, definition in public_definitions().items():
        (page,) = [page for path, page in pages.items() if path.startswith("reference/") and name in page.headings]
        parameters = list(inspect.signature(definition).parameters)
        call = re.search(rf"^kl\.{name}\((.*?)\)$", page.code, re.MULTILINE | re.DOTALL)
        shown = {}
        exec(f"def call({call[1]}): pass", vars(inspect.getmodule(definition)).copy(), shown)
        assert list(inspect.signature(shown["call"]).parameters) == parameters, name
        assert set(parameters) <= {row[0].lstrip("*") for row in page.rows}, name
        opening = re.match(r"[\w ]*", definition.__doc__)[0]
        assert opening in page.prose, name


def test_parameters_are_described_from_comments_and_from_shared_tables(pages):
    rows = pages["reference/find_subtypes.html"].rows
    meanings = {row[0]: row[-1] for row in rows}
    assert "multiscale" in meanings["recipe"]
    assert "scores_" in meanings["scorers"]
    assert meanings["return_confidence"]
    assert meanings["labels_"]
    assert all(len(row) in (2, 4) for row in rows)
    assert any(row[:3] == ["n_jobs", "int | None", "-1"] for row in rows)


def test_search_finds_a_page(browser, site):
    tab = browser.new_page()
    tab.goto(site)
    tab.locator("input[type=search]").first.press_sequentially("medoids")
    tab.locator("a[href*='pam.html']:visible").first.click()
    tab.wait_for_url("**/clusterers/pam.html*")
    assert "medoids" in tab.inner_text("h1")
