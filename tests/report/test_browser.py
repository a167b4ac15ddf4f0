"""The report in Chromium, at a phone's width and a desktop's."""

import os
import shutil

import pytest

from shrunken_spark import Newsvendor, ShrunkenSAA, backtest, demo_tables, make_report
from tests.frames import estimator, panel

playwright = pytest.importorskip("playwright.sync_api")

MARKUP = "<img src=x onerror=alert(1)></script>{{7*7}}"
QUIET = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]
# Each piece of text that leaves the screen or its cell, and each number that is broken over lines.
CLIPPED = """() => {
  const found = [], walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  for (let node; (node = walker.nextNode()); ) {
    const range = document.createRange();
    range.selectNode(node);
    const lines = [...range.getClientRects()], cell = node.parentElement.closest("td");
    const right = Math.min(innerWidth, cell ? cell.getBoundingClientRect().right : Infinity);
    const isBroken = lines.length > 1 && /^[\\d,.%+-]+$/.test(node.data);
    if (isBroken || lines.some((x) => x.left < 0 || x.right > right + 1)) found.push(node.data);
  }
  return found;
}"""


@pytest.fixture(scope="module")
def browser():
    names = filter(None, (os.getenv("SHRUNKEN_BROWSER"), "chromium", "google-chrome"))
    if not (path := next(filter(None, map(shutil.which, names)), None)):
        pytest.fail("Install Chromium or Chrome, or name it in SHRUNKEN_BROWSER.", pytrace=False)
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    folder, frame = tmp_path_factory.mktemp("reports"), panel(stores=200)
    frame["store"] = frame["store"].replace({"s007": MARKUP}) + "_" + "long" * 30
    frame["sales"] *= 123_456 * (1 + 9 * frame["store"].str.startswith("<"))
    result = backtest(estimator(pool_by="region"), frame, window=[6, 10], origins=3)
    earlier = result.model.decide(frame[frame["date"] < frame["date"].max()])
    make_report(result, frame, previous=earlier).save(folder / "levels.html")
    sales, _, stock = demo_tables(stores=40, days=50)
    columns = dict(keys="store", value="sales", date="date", forecast="auto", lead_time=2)
    replay = backtest(ShrunkenSAA(Newsvendor(0.9), **columns), sales, origins=1)
    make_report(replay, sales, stock=stock[1:]).save(folder / "orders.html")
    return folder


def opened(browser, path, width, **options):
    page = browser.new_page(viewport={"width": width, "height": 800}, **options)
    page.events = []
    page.on("request", lambda request: page.events.append(request.url))
    page.on("pageerror", lambda error: page.events.append(str(error)))
    page.on("console", lambda message: page.events.append(message.text))
    page.goto(path.as_uri())
    return page


def column(page, title):
    cells = page.locator(f'.exceptions tr:not([hidden]) td[data-title="{title}"]')
    return [float(text.strip("%").replace(",", "")) for text in cells.all_text_contents()]


@pytest.mark.parametrize("width", [390, 880, 1280])
@pytest.mark.parametrize("name", ["levels.html", "orders.html"])
def test_nothing_is_clipped_and_nothing_is_loaded(browser, reports, name, width):
    page = opened(browser, reports / name, width)
    page.locator(".more").click()
    assert page.evaluate(CLIPPED) == []
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")
    assert page.events == [(reports / name).as_uri()]
    page.add_style_tag(content="td { white-space: nowrap }")
    assert page.evaluate(CLIPPED) or name == "orders.html"  # the check can fail


@pytest.mark.parametrize("width", [390, 1280])
def test_the_list_sorts_and_searches_and_markup_stays_text(browser, reports, width):
    page = opened(browser, reports / "levels.html", width)
    page.locator(".more").click()
    costs = column(page, "expected cost")
    assert len(costs) > 30
    assert costs == sorted(costs, reverse=True)
    for is_descending in (True, False):
        page.get_by_role("button", name="change").click()
        sizes = [abs(change) for change in column(page, "change")]
        assert sizes == sorted(sizes, reverse=is_descending)
    page.get_by_role("searchbox").fill("ONERROR")
    assert page.locator(".exceptions .key:visible").all_text_contents() == [
        f"{MARKUP}_{'long' * 30}"
    ]
    page.get_by_role("searchbox").fill("no such store")
    assert "Not in this list" in page.get_by_role("status").text_content()


def test_without_scripts_the_list_is_whole_and_has_no_dead_controls(browser, reports):
    page = opened(browser, reports / "orders.html", 390, java_script_enabled=False)
    assert page.locator(".exceptions svg:visible").count() > 30
    assert page.locator("button:visible, input:visible").count() == 0
