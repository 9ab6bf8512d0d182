import pytest

from tests.rig.mosquitto import DEADLINE_S
from tests.viewers.browser import PHONE, chromium


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    """Fails the test on a script error or a dialog."""
    trouble = []
    with browser.new_context(viewport=PHONE) as context:
        context.set_default_timeout(1000 * DEADLINE_S)
        page = context.new_page()
        page.on("pageerror", lambda error: trouble.append(error))
        page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
        yield page
    assert trouble == []
