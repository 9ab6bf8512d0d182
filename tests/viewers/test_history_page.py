"""The cards about the past, in headless Chromium."""

import csv
import json
from datetime import UTC, datetime
from urllib.parse import parse_qs, urlsplit

import pytest
from playwright.sync_api import expect

from muse_agent.viewers.history.keeper import History
from muse_agent.viewers.web import serving
from tests.outputs.agent import ID, prediction, quality, state
from tests.viewers.browser import DESKTOP, PHONE, fits
from tests.viewers.made_up import day, hear, serving_after
from tests.viewers.test_web import get

OPEN, CLOSED = "eyes_open", "eyes_closed"
SPELLS = [(CLOSED, 20), (None, 300), (OPEN, 10)]


def downloaded(page, link):
    with page.expect_download() as download:
        page.get_by_text(link).click()
    assert download.value.suggested_filename == "muse-bedroom.csv"
    rows = csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines())
    return [row["state"] for row in rows]


@pytest.mark.parametrize("size", [PHONE, DESKTOP])
def test_history_zooms_pans_and_downloads_even_without_the_broker(page, mosquitto, size):
    page.set_viewport_size(size)
    mosquitto.stop()
    zoom, labels = page.locator(".spans [aria-pressed=true]"), page.locator(".lane-state li")
    with serving_after(mosquitto.settings(), day(SPELLS)) as url:
        page.goto(url)
        expect(page.locator("#notice .headline")).to_have_text("Offline")
        expect(zoom).to_have_text("12 h")
        expect(labels).to_have_text(["Eyes closed 20 min", "Eyes open 10 min"])
        assert fits(page)
        targets = page.locator("article :is(a, button):visible")
        assert min(targets.evaluate_all("all => all.map(one => one.offsetHeight)")) >= 44

        plot = page.locator(".lane-state .plot")
        width = page.locator(".times.above").evaluate("times => times.clientWidth")
        plot.click(position={"x": width * (1 - 320 / 720), "y": 5})
        expect(zoom).to_have_text("3 h")
        expect(labels).to_have_text(["Eyes closed 20 min"])
        assert downloaded(page, "Only this stretch") == [CLOSED] * 1200
        page.get_by_role("button", name="Later").dblclick()
        expect(page.get_by_text("Nothing was recorded in this stretch")).to_be_visible()
        page.get_by_role("button", name="Now").click()
        expect(labels).to_have_text(["Eyes open 10 min"])
        assert downloaded(page, "Download CSV") == [CLOSED] * 1200 + [OPEN] * 600


def test_two_quick_taps_on_earlier_go_two_steps(page, mosquitto):
    with serving_after(mosquitto.settings(), day(SPELLS)) as url:
        page.goto(url)
        page.get_by_role("button", name="15 min").click()
        expect(page.locator(".spans [aria-pressed=true]")).to_have_text("15 min")
        held = []  # The server's answers never come, as on a slow network.
        page.route("**/history?*end=*", lambda route: held.append(route))
        page.get_by_role("button", name="Earlier").dblclick()
        page.wait_for_timeout(200)
        ends = [int(parse_qs(urlsplit(route.request.url).query)["end"][0]) for route in held]
        assert ends[0] - ends[1] == 450
        page.unroute_all(behavior="ignoreErrors")


def test_a_band_can_be_picked_and_its_value_read(page, mosquitto):
    with serving_after(mosquitto.settings(), day([(OPEN, 7), (CLOSED, 7)])) as url:
        page.goto(url)
        alpha, plot = page.locator("[data-band=alpha]"), page.locator(".lane-bands .plot")
        alpha.click()
        expect(plot.locator("path")).to_have_class(["alpha"])
        width = page.locator(".times.above").evaluate("times => times.clientWidth")
        percents = []
        for share in (0.3, 0.85):
            plot.click(position={"x": width * share, "y": 20})
            percents.append(int(alpha.locator("b").inner_text().split()[0]))
        assert percents[0] < 30 < 40 < percents[1]
        expect(page.locator(".lane-bands h3")).to_contain_text(" at ")


def test_a_wearing_opens_from_the_list_or_its_day_and_can_be_deleted(page, mosquitto):
    spells = [(CLOSED, 4), (None, 2 * 1440), (OPEN, 3), (None, 2 * 1440)]
    items, labels = page.locator(".wearings ol > li"), page.locator(".lane-state li")
    with serving_after(mosquitto.settings(), day(spells), control=True) as url:
        page.goto(url)
        expect(items).to_contain_text(["Eyes open 3 min", "Eyes closed 4 min"])
        expect(page.locator(".week-total")).to_have_text("Worn 7 min")
        expect(labels).to_have_text(["Eyes open 3 min"])
        items.last.get_by_role("button", name="Open").click()
        expect(labels).to_have_text(["Eyes closed 4 min"])
        for lane in ("bands", "pulse", "motion", "gestures"):
            expect(page.locator(f".lane-{lane}")).to_be_visible()
        page.locator(".week ol button:enabled").last.click()
        expect(labels).to_contain_text(["Eyes open"])

        for choice, count in [("Keep it", 2), ("Delete", 1)]:
            items.last.get_by_role("button", name="Delete").click()
            page.get_by_role("dialog").get_by_role("button", name=choice).click()
            expect(items).to_have_count(count)
        expect(page.locator(".week-total")).to_have_text("Worn 3 min")
        page.get_by_role("button", name="Delete all history").click()
        page.get_by_role("dialog").get_by_role("button", name="Delete").click()
        expect(page.locator("article")).to_have_count(0)
        assert json.loads(get(url, f"/history?id={ID}").body) is None


def test_the_week_follows_local_days_over_a_change_of_the_clocks(browser, mosquitto, tmp_path):
    """Berlin's clocks went forward on 31 March 2019. This wearing spans the next midnight there."""
    start_s, path = datetime(2019, 3, 31, 21, 58, tzinfo=UTC).timestamp(), tmp_path / "history"
    with History(path) as history:
        for second in range(600):
            hear(history, start_s + second + 0.5, state(OPEN), prediction(OPEN), quality())
    with (
        serving(mosquitto.settings(), history_file=path) as url,
        browser.new_context(timezone_id="Europe/Berlin", locale="en-GB") as context,
    ):
        page = context.new_page()
        page.goto(url)
        rows = page.locator(".week ol button:enabled")
        expect(rows).to_contain_text(["31 Mar 20192 min", "1 Apr 20198 min"])
        expect(page.locator(".week-total")).to_have_text("Worn 10 min")
        expect(page.locator(".range")).to_contain_text("31 Mar 2019")
        expect(page.get_by_role("button", name="Delete")).to_have_count(0)
