"""The site, built as `make docs` builds it and read in a headless Chromium."""

import inspect
import re
import subprocess
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urldefrag

import pytest

import klic_nb as kl

ROOT = Path(__file__).parent.parent
pytestmark = pytest.mark.xdist_group("site")

READ_PAGE = """() => {
    const prose = document.querySelector("main").cloneNode(true);
    prose.querySelectorAll("pre, code, .katex, script, style").forEach(node => node.remove());
    const all = selector => [...document.querySelectorAll(selector)];
    return {
        links: all("a[href]").map(a => a.href),
        ids: all("[id]").map(node => node.id),
        images: all("main img").map(image => image.naturalWidth),
        formulas: all(".katex").length,
        badFormulas: all(".katex-error").map(node => node.title),
        prose: prose.textContent,
        code: all("main pre").map(node => node.textContent).join("\\n"),
        headings: all("main h3").map(node => node.textContent.trim()),
        overflow: document.documentElement.scrollWidth - innerWidth,
        cut: all("main :is(table, pre, .cell-output, .katex-display)")
            .filter(node => node.scrollWidth > node.clientWidth + 2).map(node => node.textContent.slice(0, 80)),
    };
}"""


class Quiet(SimpleHTTPRequestHandler):
    def log_message(self, *args):
        pass


@pytest.fixture(scope="module")
def site(require):
    require(Path(sys.prefix, "node_modules/katex").exists(), "KaTeX is not installed: `make docs` does that with npm")
    subprocess.run([sys.executable, ROOT / "tools/build_docs.py"], check=True)
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Quiet, directory=ROOT / "_docs")) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


@pytest.fixture(scope="module")
def pages(browser, site):
    page, found, failures = browser.new_page(viewport={"width": 1280, "height": 900}), {}, []
    page.route(lambda url: not url.startswith(site), lambda route: (failures.append(route.request.url), route.abort()))
    page.on("response", lambda response: response.status >= 400 and failures.append(response.url))
    page.on("pageerror", lambda error: failures.append(str(error)))
    for notebook in sorted((ROOT / "nbs").rglob("*.ipynb")):
        url = site + notebook.relative_to(ROOT / "nbs").with_suffix(".html").as_posix()
        page.goto(url)
        found[url] = page.evaluate(READ_PAGE) | {"source": notebook.read_text(encoding="utf-8")}
    assert not [failure for failure in failures if not failure.endswith("favicon.ico")]
    return found


def test_internal_links_lead_somewhere(pages, site):
    for url, page in pages.items():
        for target, anchor in (urldefrag(link) for link in page["links"] if link.startswith(site)):
            target += "index.html" * target.endswith("/")
            assert target in pages and (not anchor or unquote(anchor) in pages[target]["ids"]), (url, target, anchor)
    assert set(pages) <= {link + "index.html" * link.endswith("/") for link in pages[site + "index.html"]["links"]}


def test_formulas_are_rendered_and_no_markup_is_left(pages):
    for url, page in pages.items():
        assert not page["badFormulas"] and (page["formulas"] or "$$" not in page["source"]), url
        assert not re.findall(r".{0,20}(?:\$|\\[(\[]|:::|\[@|\]\(|\| *---).{0,20}", page["prose"]), url
        assert not re.findall(r"^#\|.*|^show_doc\(.*", page["code"], re.MULTILINE), url
        assert page["overflow"] <= 0, url


def test_no_table_code_or_formula_is_cut_off(pages):
    assert not {url: page["cut"] for url, page in pages.items() if page["cut"]}


def test_signatures_have_every_argument(pages, site):
    code = pages[site + "api/methods/klic.html"]["code"]
    for call, function in ("kl.KLIC(", kl.KLIC), ("KLIC.predict(", kl.KLIC(3).predict):
        shown = code.partition(call)[2].partition("\n)")[0]
        assert re.findall(r"^ +(\w+):", shown, re.MULTILINE) == list(inspect.signature(function).parameters)


def test_every_saved_figure_is_shown(pages):
    for url, page in pages.items():
        assert len(page["images"]) == page["source"].count('"image/png": "') and all(page["images"]), url


def test_every_public_name_has_a_page(pages):
    headings = {heading for page in pages.values() for heading in page["headings"]}
    for name in kl.__all__:
        item = getattr(kl, name)
        if not inspect.ismodule(item):
            assert name in headings
            continue
        for inner in item.__all__:
            assert f"{name}.{inner}" in headings or getattr(item, inner) is getattr(kl, inner, None), (name, inner)


def test_search_finds_a_page(browser, site):
    page = browser.new_page()
    page.goto(site)
    page.locator("input[type=search]").first.press_sequentially("medoids")
    page.locator("a[href*='pam.html']:visible").first.click()
    page.wait_for_url("**/clusterers/pam.html*")
    assert "medoids" in page.inner_text("h1")
