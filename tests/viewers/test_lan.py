"""`muse-agent web --lan`. Nothing here listens beyond loopback."""

import os
import re
import subprocess
from urllib.parse import urlsplit

import ifaddr
import pytest
import segno
from click.testing import CliRunner

from muse_agent.cli.web import command
from muse_agent.viewers import lan, web
from tests.rig.mosquitto import HOST, wait_until
from tests.support import BIN
from tests.viewers.test_web import get

WEB = (BIN / "muse-agent", "web", "--lan", f"--host={HOST}", "--port=0")


def modules(output):
    """The printed QR code without its border, 1 for dark. A block is light, on a dark ground."""
    lines = [line for line in output.splitlines() if line.startswith("████")]
    rows = [[int(c not in light) for c in line] for line in lines for light in ("█▀", "█▄")]
    return [row[4:-4] for row in rows[4 : len(lines[0]) - 4]]


def adapters(monkeypatch, **addresses):
    found = [ifaddr.Adapter(n, n, [ifaddr.IP(ip, 24, n)]) for n, ip in addresses.items()]
    monkeypatch.setattr(ifaddr, "get_adapters", lambda: found)


def test_the_printed_link_lets_a_phone_in_and_outlives_a_restart(rig, tmp_path):
    env = {"XDG_STATE_HOME": str(tmp_path), "PYTHONIOENCODING": "utf-8"}
    queries = []
    for _ in range(2):
        server = rig.spawn(*WEB, *rig.broker.options(), env=env)
        server.wait_log("Anyone on the network")
        link = re.search(r"http\S+token=\S+", server.log)[0]
        assert modules(server.log) == [list(row) for row in segno.make_qr(link).matrix]
        assert get(link, "/snapshot").status == 401
        queries.append(urlsplit(link).query)
        cookie = get(link, f"/?{queries[0]}").headers["Set-Cookie"]
        assert get(link, "/snapshot", Cookie=cookie.split(";")[0]).status == 200
        assert server.stop() == 0
    assert (tmp_path / "muse-edge/web-token").stat().st_mode & 0o777 == 0o600


def test_the_journal_does_not_get_the_token(mosquitto, tmp_path):
    journal = tmp_path / "journal"
    with journal.open("w") as stdout:
        stream = f"{journal.stat().st_dev}:{journal.stat().st_ino}"
        env = os.environ | {"XDG_STATE_HOME": str(tmp_path), "JOURNAL_STREAM": stream}
        with subprocess.Popen([*WEB, *mosquitto.options()], stdout=stdout, env=env) as server:
            try:
                wait_until(journal.read_text)
                assert get(journal.read_text().split()[0]).status == 401
            finally:
                server.terminate()
    assert re.fullmatch(rf"http://{HOST}:\d+/\n", journal.read_text())


def test_it_asks_for_every_address_and_a_token(monkeypatch, tmp_path):
    asked = []

    def serving(_broker, host, port, token, **_):
        asked.append((host, port, len(token)))
        raise KeyboardInterrupt

    monkeypatch.setattr(web, "serving", serving)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    CliRunner().invoke(command, ["--lan"], env={"XDG_STATE_HOME": str(tmp_path)})
    assert asked == [("0.0.0.0", 8765, 32)]


def test_print_qr_spells_a_given_token_for_a_link(monkeypatch, tmp_path):
    adapters(monkeypatch, wlan0="192.168.1.20")
    (tmp_path / "token").write_text("a token with & and #\n")
    result = CliRunner().invoke(command, ["--print-qr", f"--token-file={tmp_path / 'token'}"])
    link = "http://192.168.1.20:8765/?token=a%20token%20with%20%26%20and%20%23"
    assert link in result.output
    assert modules(result.output) == [list(row) for row in segno.make_qr(link).matrix]


def test_without_unicode_the_code_is_drawn_in_colours():
    link = "http://192.168.100.200:8765/?token=" + 32 * "a"
    lines = lan.qr_code(link, unicode=False)
    rows = [[int(c == "40") for c in re.findall(r"\[(40|107)m  ", line)] for line in lines]
    assert [row[2:-2] for row in rows[2:-2]] == [list(row) for row in segno.make_qr(link).matrix]
    assert 2 * len(rows) <= 80


@pytest.mark.parametrize(
    ("addresses", "chosen"),
    [
        ({"lo": "127.0.0.1", "docker0": "172.17.0.1", "eth0": "10.0.0.5"}, "10.0.0.5"),
        ({"eth0": "10.8.0.2", "virbr0": "192.168.122.1", "wlan0": "192.168.0.7"}, "192.168.0.7"),
        ({"lo": "127.0.0.1", "eth0": "169.254.3.4"}, "pi.local"),
    ],
)
def test_the_address_is_the_one_that_a_phone_can_reach(monkeypatch, addresses, chosen):
    adapters(monkeypatch, **addresses)
    monkeypatch.setattr("socket.gethostname", lambda: "pi")
    assert lan.lan_address() == chosen
