"""Headless Chromium, for the tests of the page."""

from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.rig.mosquitto import DEADLINE_S, HOST, program

PHONE, DESKTOP = {"width": 360, "height": 740}, {"width": 1280, "height": 800}
# A name that leads to loopback. Under it the browser acts as on a plain address at home.
LAN_NAME = "pi.test"
expect.set_options(timeout=1000 * DEADLINE_S)


@contextmanager
def chromium():
    """Debian's, which can look up no real name and so reaches nothing but loopback."""
    rules = f"--host-resolver-rules=MAP *.test {HOST}, MAP * ~NOTFOUND, EXCLUDE {HOST}"
    path = program("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=[rules, "--no-proxy-server"])


def fits(page):
    """Whether nothing is wider than the screen or than its card."""
    boxes = page.locator("html, article .card")
    return boxes.evaluate_all("all => all.every(box => box.scrollWidth <= box.clientWidth)")
