"""Logging in, and who may send a command through the page."""

import json
import threading
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from muse_agent.viewers.web import serving
from tests.outputs.agent import ID, Agent
from tests.rig.mosquitto import DEADLINE_S, HOST, wait_until
from tests.viewers.browser import LAN_NAME
from tests.viewers.test_web import TOKEN, get

COMMANDS = "muse/+/set/#"
BEARER = {"Authorization": f"Bearer {TOKEN}"}


def post(url, path, body="", **headers):
    with closing(HTTPConnection(HOST, urlsplit(url).port, DEADLINE_S)) as connection:
        connection.request("POST", path, body, {k.replace("_", "-"): v for k, v in headers.items()})
        response = connection.getresponse()
        response.body = response.read()
        return response


@contextmanager
def controlling(mosquitto, token=None, control=True):
    """The page's address once it knows the headband, and a function for the commands so far."""
    settings = mosquitto.settings()
    with (
        serving(settings, token=token, control=control) as url,
        Agent(settings),
        mosquitto.subscriber(COMMANDS) as subscriber,
    ):
        wait_until(lambda: json.loads(get(url, "/snapshot", **BEARER).body)["headbands"])

        def commands(count):
            subscriber.wait(count=count) if count else subscriber.sync()
            return [(m.topic, m.payload.decode()) for m in subscriber.messages()]

        yield url, commands


@contextmanager
def another_site():
    class Blank(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()

    with ThreadingHTTPServer((HOST, 0), Blank) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server.server_port
        server.shutdown()


def log_in(page, token):
    with page.expect_navigation():
        page.fill("#token", token)
        page.click("form button")


@pytest.mark.parametrize("name", [HOST, LAN_NAME])
def test_a_wrong_token_is_named_and_a_typed_one_is_in_no_address(page, mosquitto, name):
    token, addresses = "secret with & and ä", []
    page.on("request", lambda request: addresses.append(request.url))
    with serving(mosquitto.settings(), token=token) as url:
        page.goto(url := url.replace(HOST, name))
        expect(page.get_by_role("alert")).to_be_hidden()
        log_in(page, "secret, but wrong")
        expect(page.get_by_role("alert")).to_contain_text("That token is wrong")
        log_in(page, token)
        assert page.url == url
        page.reload()
        expect(page.locator("#notice .headline")).to_have_text("No headband yet")
    assert not any("secret" in address for address in addresses)


def test_two_pages_on_one_host_both_stay_logged_in(page, mosquitto):
    tokens = [TOKEN, TOKEN[::-1]]
    with (
        serving(mosquitto.settings(), token=tokens[0]) as first,
        serving(mosquitto.settings(), token=tokens[1]) as second,
    ):
        for url, token in zip([first, second], tokens, strict=True):
            assert page.goto(f"{url}?token={token[:-1]}").status == 401
            expect(page.get_by_role("alert")).to_be_visible()
            page.goto(f"{url}?token={token}&id=desk")
            assert page.url == f"{url}?id=desk"
        assert [page.goto(url).status for url in (first, second)] == [200, 200]


def test_a_command_needs_the_token_and_a_good_value(mosquitto):
    with controlling(mosquitto, TOKEN) as (url, commands):
        assert post(url, "/set/connected", "off").status == 401
        assert post(url, "/set/connected", "off", Authorization="Bearer wrong").status == 401
        for path, body, status in [
            ("/set/connected", "maybe", 400),
            ("/set/connected", "", 400),
            ("/set/enrol", b"\xff", 400),
            ("/set/sitting", "-1", 400),
            ("/set/sitting", "1" * 20_000, 413),
            ("/set/command", "on", 404),
            ("/set/models/%23", "on", 404),
            ("/set/connected?id=nobody", "on", 404),
        ]:
            assert post(url, path, body, **BEARER).status == status
        assert get(url, "/set/connected", **BEARER).status == 404
        good = [("connected", "off"), ("models/focus", "on"), ("enrol", "all"), ("sitting", "10")]
        for what, value in good:
            assert post(url, f"/set/{what}", f"{value}\n", **BEARER).status == 202
        assert commands(4) == [(f"muse/{ID}/set/{what}", value) for what, value in good]
        assert mosquitto.retained(COMMANDS) == {}
        mosquitto.stop()
        wait_until(lambda: post(url, "/set/connected", "on", **BEARER).status == 503)


def test_without_the_flag_it_is_read_only(mosquitto):
    with controlling(mosquitto, control=False) as (url, commands):
        refused = post(url, "/set/connected", "off")
        assert (refused.status, b"--control" in refused.body) == (403, True)
        assert commands(0) == []


@pytest.mark.parametrize("token", [None, TOKEN])
def test_only_the_page_itself_can_send_a_command(page, mosquitto, token):
    """With a token, the other site is on the same host, so the browser adds our cookie."""
    name = LAN_NAME if token else HOST
    send = (
        "url => fetch(url, {method: 'POST', body: 'off', mode: 'no-cors', credentials: 'include'})"
    )
    with controlling(mosquitto, token) as (url, commands), another_site() as port:
        own = url.replace(HOST, name)
        page.goto(f"{own}?token={TOKEN}")
        for site in (name, "other.test"):
            page.goto(f"http://{site}:{port}/")
            with page.expect_request("**/set/connected"):
                page.evaluate(f"url => ({send})(url).catch(() => null)", f"{own}set/connected")
        # After DNS rebinding, the other site's name leads to our own port.
        page.goto(url.replace(HOST, "other.test"))
        page.evaluate(f"url => ({send})(url).catch(() => null)", "set/connected")
        rebound = {"Host": "other.test", "Origin": "http://other.test"}
        assert post(url, "/set/connected", "off", **rebound).status in (401, 403)
        assert post(url, "/set/connected", "off", Origin="null", **BEARER).status == 403

        page.goto(own)
        page.evaluate(f"import('./server.js').then((s) => s.send('{ID}', 'gestures', 'on'))")
        assert commands(1) == [(f"muse/{ID}/set/gestures", "on")]
