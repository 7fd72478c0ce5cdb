import shutil

import pytest

from tests.report.runs import MARKUP, SCRIPT

FLAGS = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not on PATH")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=FLAGS.split())
        yield browser
        browser.close()


@pytest.mark.parametrize("width", [390, 1280])
def test_the_page_stands_alone_runs_nothing_and_fits(browser, report, tmp_path, width):
    alone = tmp_path / "report.html"
    shutil.copy(report.page, alone)
    # Without the page's own policy, which would hide a name that was not escaped.
    page = browser.new_page(viewport={"width": width, "height": 800}, bypass_csp=True, offline=True)
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(alone.as_uri())
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")

    assert [url for url in requests if not url.startswith("data:")] == [alone.as_uri()]
    assert page.evaluate("[window.ran, document.scripts.length]") == [None, 0]
    assert page.title().startswith(SCRIPT)
    assert MARKUP in page.inner_text("#subjects")
    drawn = page.evaluate("[...document.images].map(image => image.naturalWidth > 0)")
    assert drawn == [True] * len(report.figures)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate("[...document.links].every(link => document.querySelector(link.hash))")
    page.close()
