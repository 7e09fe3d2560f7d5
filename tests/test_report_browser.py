"""Every control of the report, in a headless Chromium, on a desk and on a phone, with names that look like code."""

import csv
import io
import re
from pathlib import Path
from xml.etree import ElementTree

import anndata
import mudata
import pytest
from playwright.sync_api import expect
from report_cases import GENES, cohort

import klic_nb as kl
from klic_nb.cli import main

pytestmark = [pytest.mark.xdist_group("report"), pytest.mark.filterwarnings("ignore:.*From 0.4")]

MARKUP = "</script><b id=made>&amp;</b>"
SAMPLES = [MARKUP, "=1+1", '<a href="#">%{x} $a$', "@SUM(A1)", "患者, 1"]
CLUSTERS = ["<i>T</i>", "-B+", r"$\frac$"]
VIEW = "=<u>rna"
STAGE = "+<s>stage"
SCREENS = {
    "desk": {"viewport": {"width": 1280, "height": 800}},
    "phone": {"viewport": {"width": 360, "height": 740}, "has_touch": True, "is_mobile": True},
}


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    """For each verdict, the page and the data that it describes."""
    folder = tmp_path_factory.mktemp("reports")
    made = {}
    for verdict in "clusters", "continuum", "none":
        views, annotations = cohort(verdict)
        samples = dict(zip(annotations.index, SAMPLES))
        genes = dict(zip(GENES, ["=cmd()", MARKUP, "$_$\x07", "A" * 90]))
        tables = [table.rename(index=samples, columns=genes) for table in views.values()]
        data = mudata.MuData({VIEW: anndata.AnnData(tables[0]), "protein": anndata.AnnData(tables[1].add_suffix("p"))})
        annotations[STAGE] = annotations.pop("stage").map({"early": "=early", "late": MARKUP})
        annotations.loc["p9", ["age", STAGE]] = None
        data.obs = annotations.rename(index=samples).loc[data.obs_names]
        kl.tl.subtypes(data, random_state=0)
        if verdict == "clusters":
            data.obs["subtypes"] = data.obs["subtypes"].cat.rename_categories(CLUSTERS)
        options = {
            "time": "days",
            "event": "died",
            "adjust_for": STAGE,
            "gene_sets": {"=" + MARKUP: tables[0].columns[:10]},
        }
        texts = {"title": MARKUP, "account": MARKUP, "cautions": [MARKUP], "command": MARKUP}
        made[verdict] = kl.write_report(data, folder / f"{verdict}.html", **options, **texts), data
    assert main(["demo", "--quiet", "--out", str(folder / "demo")]) == 0
    made["demo"] = folder / "demo/report.html", None
    return made


@pytest.fixture
def visit(browser, reports):
    """Open a report offline. It may ask for nothing, and log no error."""
    faults = []
    contexts = []

    def open_page(verdict, screen, **options):
        path = reports[verdict][0]
        contexts.append(browser.new_context(offline=True, **SCREENS[screen], **options))
        page = contexts[-1].new_page()
        own = (path.as_uri(), "data:", "blob:")
        page.on("request", lambda request: request.url.startswith(own) or faults.append(request.url))
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.goto(path.as_uri())
        if options.get("java_script_enabled", True):
            page.wait_for_selector("#waiting", state="hidden")
        return page

    expect.set_options(timeout=20_000)
    yield open_page
    for context in contexts:
        context.close()
    assert faults == []


def press(page, target, screen):
    """Click or tap the middle of an element, whatever lies over it."""
    target.evaluate("node => node.scrollIntoView({block: 'center'})")
    box = target.bounding_box()
    action = page.touchscreen.tap if screen == "phone" else page.mouse.click
    action(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)


def saved(page, button):
    page.wait_for_timeout(110)  # Chromium drops downloads beyond ten a second
    with page.expect_download() as started:
        button.dispatch_event("click")
    return Path(started.value.path()).read_text(encoding="utf-8-sig")


def assert_fits(page):
    width = page.viewport_size["width"]
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    cut_off = "nodes => nodes.filter(node => node.scrollWidth > node.clientWidth + 1).map(node => node.textContent)"
    assert page.locator(".card .scroll, pre").evaluate_all(cut_off) == []


@pytest.mark.parametrize("screen", SCREENS)
def test_the_map_and_the_tree(visit, reports, screen):
    page = visit("clusters", screen)
    data = reports["clusters"][1]
    legend = page.locator("#map .legendtext")
    dots = page.locator("#map .scatterlayer .point")
    assert page.title() == MARKUP
    assert page.locator("#made, i, u, s").count() == 0
    assert page.locator("header img").bounding_box()["y"] < page.viewport_size["height"] - 250
    assert_fits(page)
    expect(legend).to_have_text(CLUSTERS)
    expect(dots).to_have_count(120)

    page.select_option("#colour", label=STAGE)
    expect(legend).to_have_text(["missing", MARKUP[:23] + "…", "=early"])
    for name in "confidence", f"weight of {VIEW}", "age":
        page.select_option("#colour", label=name)
        expect(page.locator("#map .cbtitle")).to_have_text(name)

    for name in SAMPLES:
        page.fill("#search", name.upper())
        sure = data.obs["subtypes_confidence"][name]
        facts = f"cluster {CLUSTERS[0]}, confidence {sure:.2f}, age: {data.obs['age'][name]:.0f}"
        expect(page.locator("#found")).to_have_text(f"{name}: {facts}.")
        expect(dots).to_have_count(121)  # with its ring
    page.fill("#search", "p11")
    expect(dots).to_have_count(121)
    page.locator("#matches button", has_text="p114").click()
    expect(page.locator("#found")).to_contain_text(f"p114: cluster {CLUSTERS[2]}")
    page.fill("#search", "nobody")
    expect(page.locator("#found")).to_have_text("No sample matches.")
    page.fill("#search", "")
    expect(page.locator("#found")).to_be_empty()

    page.locator("#k").press("ArrowLeft")
    expect(page.locator("#k-shown")).to_have_text("K = 2")
    expect(legend).to_have_text(["0", "1"])
    press(page, page.locator("#tree .point").nth(1 + 2 + 3 + 4), screen)
    expect(legend).to_have_count(5)
    expect(page.locator("#level")).to_contain_text("describes K = 3")
    sizes = page.evaluate("document.getElementById('map').data.map(trace => trace.x.length)")
    assert sizes == data.obsm["subtypes_by_k"]["5"].value_counts().sort_index().tolist()
    page.click("#k-back")
    expect(legend).to_have_text(CLUSTERS)

    press(page, dots.last, screen)
    expect(page.locator("#found")).to_contain_text(f"cluster {CLUSTERS[2]}, confidence")
    press(page, page.locator("#map .legendtoggle").first, screen)
    expect(dots).to_have_count(61)
    page.click("nav >> text=Methods")
    expect(page.locator("#methods-section h2")).to_be_in_viewport()


def test_hovering_zooming_copying_and_downloading(visit, reports):
    page = visit("clusters", "desk", permissions=["clipboard-read"])
    data = reports["clusters"][1]
    page.locator("#map").scroll_into_view_if_needed()
    close_in = """row => {
        const {x, y} = document.getElementById("map").data[0];
        const around = value => [value - 1e-3, value + 1e-3];
        return Plotly.relayout("map", {"xaxis.range": around(x[row]), "yaxis.range": around(y[row])}).then(() => {});
    }"""
    whole = page.locator("#map .scatterlayer .point").first.get_attribute("transform")
    for name in SAMPLES[:3]:
        page.mouse.move(0, 0)
        page.evaluate(close_in, data.obs_names.get_loc(name))  # so that no other dot lies over it
        page.locator("#map .scatterlayer .point").nth(data.obs_names.get_loc(name)).hover(force=True)
        sure = data.obs["subtypes_confidence"][name]
        expect(page.locator("#map .hovertext")).to_have_text(f"{name}cluster {CLUSTERS[0]}confidence {sure:.2f}")

    dot = page.locator("#map .scatterlayer .point").first
    page.click("#whole")
    expect(dot).to_have_attribute("transform", whole)
    page.locator("#map").evaluate("node => node.scrollIntoView({block: 'center'})")
    box = page.locator("#map").bounding_box()
    page.mouse.move(box["x"] + 200, box["y"] + 200)
    page.mouse.down()
    page.mouse.move(box["x"] + 300, box["y"] + 300, steps=3)
    page.mouse.up()
    expect(dot).not_to_have_attribute("transform", whole)
    page.click("#whole")
    expect(dot).to_have_attribute("transform", whole)

    page.click("[data-copy=methods]")
    assert page.evaluate("navigator.clipboard.readText()").strip() == page.text_content("#methods")
    page.click("summary >> text=The scores of each K")
    expect(page.locator("details[open] table")).to_be_visible()

    assert page.locator(".table:not(:has([data-csv])), figure:not(:has([data-svg], .plot))").count() == 0
    texts = set()
    for button in page.locator("[data-csv]").all():
        rows = csv.reader(io.StringIO(saved(page, button)))
        texts |= {cell for row in rows for cell in row if not re.fullmatch(r"-\d[\d.e+-]*", cell)}
    assert not [text for text in texts if text.startswith(tuple("=+-@\t\r"))]
    assert {MARKUP, "'=1+1", "'=cmd()", f"'={MARKUP}", f"'{VIEW}", f"'{STAGE}", "'-B+", "患者, 1"} <= texts

    for button in page.locator("[data-svg], [data-plot]").all():
        drawing = ElementTree.fromstring(saved(page, button))
        assert drawing.tag.endswith("svg")
        if button.get_attribute("data-plot") == "map" or button.get_attribute("data-svg") == "survival.svg":
            assert all(name in "".join(drawing.itertext()) for name in CLUSTERS)
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 100)")


def test_the_verdicts_look_different_and_fit_a_phone(visit):
    continuum = visit("continuum", "phone")
    continuum.select_option("#colour", label="position on axis 1")
    expect(continuum.locator("#map .cbtitle")).to_have_text("position on axis 1")
    continuum.locator("#k").press("End")
    expect(continuum.locator("#map .legendtitletext")).to_have_text("cluster")
    nothing = visit("none", "phone")
    assert nothing.locator("#k, #tree, .card, #map .legend").count() == 0
    nothing.select_option("#colour", label=STAGE)
    expect(nothing.locator("#map .legendtext")).to_have_count(3)

    colour = "node => getComputedStyle(node).backgroundColor"
    assert continuum.locator("header").evaluate(colour) != nothing.locator("header").evaluate(colour)
    for page in continuum, nothing:
        assert_fits(page)
    nothing.set_viewport_size({"width": 320, "height": 600})
    expect(nothing.locator("#map .main-svg").first).to_have_attribute("width", "291")


def test_on_paper_and_without_scripts(visit):
    page = visit("clusters", "desk")
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert page.locator(":is(nav, button, select, input):visible, table:not(:visible)").count() == 0
    expect(page.locator("#tree")).to_be_visible()

    plain = visit("clusters", "desk", java_script_enabled=False)
    for part in "h1", "header img", ".card table", "#methods", "#waiting":
        assert plain.locator(part).first.is_visible()


def test_the_demo_has_the_figures_of_a_paper(visit):
    page = visit("demo", "phone")
    expect(page.locator(".claim")).to_contain_text("cuts of a continuum")
    expect(page.locator("#traits-section table")).to_contain_text("pathologic_stage")
    expect(page.locator("#survival-section .caution")).to_have_count(0)
    for name, words in {"heat_map": "copy_number", "consensus": "resamples", "survival": "Number at risk"}.items():
        button = page.locator(f"[data-svg='{name}.svg']")
        assert page.locator("figure", has=button).locator("img").evaluate("image => image.naturalWidth") > 300
        assert words in "".join(ElementTree.fromstring(saved(page, button)).itertext())
    assert_fits(page)
