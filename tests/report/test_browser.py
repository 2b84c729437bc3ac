"""The page in a real Chromium, which must already be installed."""

import shutil

import pytest

import netopt
from netopt.report.style import GONE

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def chromium():
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path)
        yield browser
        browser.close()


@pytest.fixture
def show(chromium, tmp_path):
    """Opens a report. Afterwards, the page must have complained of nothing and asked for nothing."""
    page, file = chromium.new_page(offline=True), tmp_path / "report.html"
    complaints, requests = [], []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(str(error)))
    page.on("dialog", lambda dialog: (complaints.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: requests.append(request.url))

    def open_report(source):
        netopt.write_report(source, file)
        page.goto(file.as_uri())
        return page

    yield open_report
    page.close()
    assert complaints == []
    assert [url for url in requests if not url.startswith("data:")] == [file.as_uri()]


def each(page, selector, attribute):
    return page.locator(selector).evaluate_all("(all, name) => all.map(e => e.getAttribute(name))", attribute)


def middle(locator):
    return locator.evaluate("e => { const box = e.getBoundingClientRect(); return box.x + box.width / 2 }")


def test_the_slider_moves_the_cursors_and_recolours_the_network(show):
    page = show(netopt.run(runtime="sim"))
    assert "Round 2,000" in page.inner_text("#readout")
    at_the_end = each(page, ".cursor", "x1")
    assert len(set(each(page, ".agent", "fill"))) == 1
    page.press("#slider", "Home")
    assert "estimates 17 to 23.5" in page.inner_text("#readout")
    assert len(set(each(page, ".agent", "fill"))) == 6
    assert all(float(a) < float(b) for a, b in zip(each(page, ".cursor", "x1"), at_the_end, strict=True))
    page.fill("#slider", "10")
    assert page.inner_text("#readout b") == "Round 10"
    tick = page.locator("#estimates text").get_by_text("10", exact=True)
    assert middle(page.locator("#estimates .cursor")) == pytest.approx(middle(tick), abs=1)


def test_play_runs_to_the_last_round_and_a_crashed_agent_turns_grey(show, scenario):
    keys = scenario(algorithm="mean-descent", rounds=3, fault=[{"agent": 2, "crash": 2}])
    page = show(netopt.run(keys, runtime="sim"))
    page.fill("#slider", "1")
    assert GONE not in each(page, ".agent", "fill")
    page.click("#play")
    page.locator("#readout b", has_text="Round 3").wait_for()
    assert each(page, ".agent", "fill").index(GONE) == 2
    assert page.inner_text("#play") == "Play"


def test_names_stay_text(show, awkward_record, awkward_names):
    page = show(awkward_record)
    assert page.locator(".agent title").all_text_contents() == awkward_names
    assert "</svg><b>liar" in page.inner_text("#evidence")
    assert (page.locator("script").count(), page.locator("img").count()) == (1, 0)


def test_a_thousand_agents_on_a_phone(show, scenario):
    keys = scenario(graph={"family": "random", "n": 1000, "in_degree": 8})
    page = show(netopt.run({**keys, "fault": [{"count": 10, "attack": "garbage"}]}, runtime="sim"))
    page.set_viewport_size({"width": 390, "height": 800})
    page.press("#slider", "Home")
    colours = each(page, ".agent", "fill")
    assert len(colours) == 990 and len(set(colours)) > 100
    assert page.evaluate("document.documentElement.scrollWidth") == 390


def test_the_timeline_shares_the_cursor_and_an_absent_agent_is_grey(show, scenario):
    name = "<b>$x^$"
    keys = scenario(fault=[{"agent": name, "crash": 10, "restart": 20}], network={"max_age": 2})
    names = ["a", "b", "c", "d", name]
    keys["graph"] = {"edges": [[a, b] for a in names for b in names if a != b]}
    page = show(netopt.run(keys, runtime="sim"))
    page.fill("#slider", "10")
    assert page.inner_text("#readout").endswith("1 away")
    assert each(page, ".agent", "fill").index(GONE) == 4
    tick = page.locator("#timeline text").get_by_text("10", exact=True)
    cursors = page.locator("#timeline .cursor").all()
    assert [middle(cursor) for cursor in cursors] == pytest.approx([middle(tick)] * 2, abs=1)
    assert name in page.locator("#timeline text").all_text_contents()
    page.fill("#slider", "20")
    assert GONE not in each(page, ".agent", "fill")
