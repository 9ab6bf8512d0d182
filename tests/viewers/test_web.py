"""Who gets the page of `muse-agent web`."""

import json
import socket
from contextlib import ExitStack, closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

from muse_agent.errors import SettingsError
from muse_agent.viewers.access import check_token
from muse_agent.viewers.web import MAX_CONNECTIONS, serving
from tests.rig.mosquitto import DEADLINE_S, HOST
from tests.support import BIN, refusal
from tests.viewers.made_up import day, serving_after

TOKEN = "0123456789abcdef"


def get(url, path="/", **headers):
    with closing(HTTPConnection(HOST, urlsplit(url).port, DEADLINE_S)) as connection:
        connection.request("GET", path, headers=headers)
        response = connection.getresponse()
        response.body = response.read()
        return response


def start(rig, **env):
    web = rig.spawn(BIN / "muse-agent", "web", "--port=0", *rig.broker.options(), env=env)
    web.wait_log("http://")
    return web, web.log.strip()


def test_the_command_listens_on_loopback_and_outlives_the_broker(rig):
    rig.broker.stop()
    web, url = start(rig)
    assert url.startswith("http://127.0.0.1:")
    assert "default-src 'none'" in get(url).headers["Content-Security-Policy"]
    assert json.loads(get(url, "/snapshot").body)["headbands"] == []
    taken = f"--port={urlsplit(url).port}"
    assert "cannot listen" in refusal("muse-agent", "web", taken, *rig.broker.options())
    assert (web.stop(), web.log) == (0, url + "\n")


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "0", "pi.local", "localhost.example"])
def test_any_address_but_loopback_needs_a_token(host):
    with pytest.raises(SettingsError, match="needs a token"):
        check_token(host, None)
    check_token(host, TOKEN)


def test_the_command_refuses_to_go_without_a_good_token(mosquitto, tmp_path):
    web = ("muse-agent", "web", "--port=0", *mosquitto.options())
    assert "needs a token" in refusal(*web, "--host=0.0.0.0", timeout=DEADLINE_S)
    (tmp_path / "token").write_text("short")
    assert "under 16 characters" in refusal(*web, "--token-file", tmp_path / "token")


def test_with_a_token_nothing_is_shown_without_it(rig, tmp_path):
    (tmp_path / "web-token").write_text(TOKEN + "\n")
    web, url = start(rig, CREDENTIALS_DIRECTORY=str(tmp_path))
    for path in (
        "/",
        "/snapshot",
        "/page.js",
        "/history",
        "/history.csv",
        "/snapshot?token=wrong",
        "/?token=%ff",
    ):
        assert get(url, path).status == 401
    for header in ("Authorization", "Cookie"):
        for value in ("", "Bearer ", "Bearer é", "muse_edge=", "muse_edge=é"):
            assert get(url, "/snapshot", **{header: value}).status == 401
    assert get(url, "/snapshot", Authorization=f"Bearer {TOKEN}").status == 200
    cookie = get(url, f"/?token={TOKEN}").headers["Set-Cookie"]
    assert get(url, "/snapshot", Cookie=f'odd="a b; {cookie.split(";")[0]}').status == 200
    assert web.stop() == 0
    assert TOKEN not in cookie + web.log


def test_without_a_token_it_answers_only_to_loopback_names_and_its_own_paths(mosquitto):
    with serving(mosquitto.settings()) as url:
        assert get(url, "/snapshot", Host="localhost:1").status == 200
        assert get(url, "/snapshot", Host="other.example").status == 403
        assert get(url, "/snapshot", Host="[").status == 400
        assert get(url, "/../web.py").status == 404
        assert get(url, "/history?id=nobody").body == b"null"
        assert get(url, "/history.csv?id=nobody").status == 404
        for query in ("span_s=0", "span_s=1" + "0" * 20, "span_s=1h", "end=noon"):
            assert get(url, f"/history?{query}").status == 400


def test_head_is_answered_like_get_without_a_body(mosquitto):
    with (
        serving_after(mosquitto.settings(), day([("a", 1)]), token=TOKEN) as url,
        closing(HTTPConnection(HOST, urlsplit(url).port, DEADLINE_S)) as connection,
    ):
        # A stray body would spoil the next answer on this connection.
        login = {"Authorization": f"Bearer {TOKEN}"}
        for path, headers, status in [
            ("/", {}, 401),
            ("/history.csv?id=bedroom", login, 200),
            ("/", login, 200),
            ("/snapshot", login, 200),
        ]:
            connection.request("HEAD", path, headers=headers)
            response = connection.getresponse()
            assert (response.status, response.read()) == (status, b"")


def test_idle_connections_are_bounded_and_keep_nobody_out(mosquitto):
    with serving(mosquitto.settings()) as url, ExitStack() as stack:
        idle = [
            stack.enter_context(socket.create_connection((HOST, urlsplit(url).port), 10))
            for _ in range(MAX_CONNECTIONS)
        ]
        assert get(url).status == 200
        assert idle[0].recv(1) == b""


def test_a_malformed_request_is_refused_and_not_logged(rig, tmp_path):
    (tmp_path / "web-token").write_text(TOKEN)
    web, url = start(rig, CREDENTIALS_DIRECTORY=str(tmp_path))
    with socket.create_connection((HOST, urlsplit(url).port), DEADLINE_S) as visitor:
        visitor.sendall(f"GET /?token={TOKEN} HTTP/one\r\n\r\n".encode())
        assert b" 400 " in visitor.recv(100)
    assert (web.stop(), web.log) == (0, url + "\n")
