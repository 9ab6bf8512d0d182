"""What the installer does to a user's settings, web.env and access list."""

import subprocess
import sys
import tomllib

import pytest

from deploy import configure
from muse_agent.errors import MuseError
from tests.rig.mosquitto import HOST, Mosquitto, free_port
from tests.support import ROOT

EXAMPLE = (ROOT / "deploy/settings.example.toml").read_text()
OLD_ACL = (ROOT / "deploy/mosquitto-0.1.0.acl").read_text()
NEW_ACL = (ROOT / "deploy/mosquitto.acl").read_text()
LOGIN = {"broker": "mqtt://ha.local", "username": 'a "b" \\ é'}
PASSWORD = "two words $é"


@pytest.mark.parametrize(
    "text",
    [
        EXAMPLE,
        "",
        '[[headband]]\nid = "a"',
        '[ mqtt ] # mine\r\n  broker="old"\r\npassword_file = "/old"\r\nprefix = "home"\r\n',
    ],
)
def test_a_connection_replaces_the_old_one_and_nothing_else(text):
    changed = configure.with_connection(text, LOGIN)
    before = tomllib.loads(text)
    kept = {"prefix": "home"} if "# mine" in text else {}
    assert tomllib.loads(changed) == before | {"mqtt": LOGIN | kept}
    assert changed.count("#") == text.count("#")


@pytest.mark.parametrize("text", ['mqtt.broker = "old"', 'mqtt = { broker = "old" }'])
def test_settings_that_it_cannot_edit_are_refused(text):
    with pytest.raises(MuseError, match=r"set it under \[mqtt\] yourself"):
        configure.with_connection(text, LOGIN)


def test_the_page_loses_the_login_that_the_released_installer_gave_it():
    old = 'MUSE_WEB_OPTIONS="--username muse-viewer --password-file /etc/x --port 80"\n'
    assert configure.with_web_connection(old, {"username": 'a"$b'}) == (
        'MUSE_WEB_OPTIONS="--port 80"\nMUSE_USERNAME="a\\"\\$b"\n'
    )


@pytest.mark.parametrize(
    ("line", "options"),
    [
        ("", "--lan --token-file /ours"),
        ('MUSE_WEB_OPTIONS=""', "--lan --token-file /ours"),
        ("MUSE_WEB_OPTIONS='--host 127.0.0.1 --port 80'", "--lan --port 80 --token-file /ours"),
        ("MUSE_WEB_OPTIONS=--host=0.0.0.0 --token-file /mine", "--lan --token-file /mine"),
    ],
)
def test_opening_the_page_keeps_the_other_options(line, options):
    text, words = configure.with_lan(f"# --host\n{line}", "/ours")
    assert text == f'# --host\nMUSE_WEB_OPTIONS="{options}"\n'
    assert words == options.split()
    assert configure.with_lan(text, "/ours")[0] == text


def test_an_untouched_access_list_is_replaced():
    assert configure.upgraded_acl(OLD_ACL, OLD_ACL, NEW_ACL) == (NEW_ACL, [])


def test_an_extended_access_list_gains_the_new_rules_once():
    mine = OLD_ACL + "topic readwrite lamp/#"
    text, left_out = configure.upgraded_acl(mine, OLD_ACL, NEW_ACL)
    assert text.startswith(f"{mine}\n")
    assert not left_out
    for user, rules in configure.rules_by_user(NEW_ACL).items():
        assert set(rules) <= set(configure.rules_by_user(text)[user])
    assert configure.upgraded_acl(text, OLD_ACL, NEW_ACL) == (text, [])


def test_an_upgrade_never_widens_what_the_owner_has_narrowed():
    mine = OLD_ACL.replace("muse/+/", "muse/bedroom/")
    text, left_out = configure.upgraded_acl(mine, OLD_ACL, NEW_ACL)
    assert text == mine
    assert "user muse-control: topic write muse/+/set/#" in left_out
    assert "user muse-agent: topic readwrite muse/+/gesture" in left_out


@pytest.fixture
def config(tmp_path):
    (tmp_path / "etc/secrets").mkdir(parents=True)
    (tmp_path / "etc/settings.toml").write_text(EXAMPLE)
    (tmp_path / "etc/web.env").write_text('MUSE_WEB_OPTIONS=""\n')
    return tmp_path / "etc"


def job(*arguments):
    command = [sys.executable, configure.__file__, *arguments]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.mark.parametrize(
    "login",
    [
        'MUSE_WEB_OPTIONS="--port 80"\nMUSE_USERNAME=muse-viewer\nMUSE_PASSWORD_FILE=/muse-viewer',
        'MUSE_WEB_OPTIONS="--username muse-viewer --password-file /s/muse-viewer --port 80"',
    ],
    ids=["0.2.0", "0.1.0"],
)
def test_control_is_turned_on_for_the_agent_and_the_page(config, login):
    (config / "web.env").write_text(login)
    for _ in range(2):
        assert job("control", config).returncode == 0
    expected = tomllib.loads(EXAMPLE) | {"remote": {"control": True}}
    assert tomllib.loads((config / "settings.toml").read_text()) == expected
    web = (config / "web.env").read_text()
    assert (web.count("muse-control"), web.count("muse-viewer")) == (2, 0)
    assert configure.web_options(web).endswith("--port 80 --control")


@pytest.mark.parametrize(
    ("secret", "remote", "acl", "wanted"),
    [
        ("muse-agent", "", NEW_ACL + "user lamp\ntopic read lamp/#", True),
        ("muse-agent", "control = false", NEW_ACL, False),
        ("muse-agent", "", NEW_ACL.replace("muse/+/", "muse/bedroom/"), False),
        ("broker", "", NEW_ACL, False),
    ],
    ids=["ours", "declined", "narrowed", "another broker"],
)
def test_control_comes_unasked_only_behind_our_whole_access_list(
    config, secret, remote, acl, wanted
):
    login = f'username = "muse-agent"\npassword_file = "{config}/secrets/{secret}"'
    (config / "settings.toml").write_text(f"[mqtt]\n{login}\n[remote]\n{remote}\n")
    (config / "acl").write_text(acl)
    done = job("wants-control", config, config / "acl", ROOT / "deploy/mosquitto.acl")
    assert (done.returncode == 0, done.stderr) == (wanted, "")


def use_broker(config, url, password, ca_file=""):
    command = [sys.executable, configure.__file__, "broker", config, url, "muse", ca_file]
    return subprocess.run(command, input=password, capture_output=True)


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.slow
@pytest.mark.parametrize(("tls", "encoding"), [(False, "utf-16"), (True, "utf-8")])
def test_a_login_that_works_is_stored(config, tmp_path, tls, encoding):
    with Mosquitto(tmp_path, users={"muse": PASSWORD}, tls=tls) as broker:
        ca_file = broker.authority.file if tls else ""
        done = use_broker(config, broker.url, f"{PASSWORD}\r\n".encode(encoding), ca_file)
    assert done.returncode == 0, done.stderr
    mqtt = configure.load_settings(config / "settings.toml").mqtt
    assert (mqtt.broker, mqtt.username, mqtt.password()) == (broker.url, "muse", PASSWORD)
    assert mqtt.ca_file == (str(config / "broker-ca.crt") if tls else None)
    assert f'MUSE_BROKER="{broker.url}"' in (config / "web.env").read_text()
    assert not any(path.stat().st_mode & 0o077 for path in files(config / "secrets"))


@pytest.mark.slow
def test_a_broker_that_does_not_work_changes_nothing(config, tmp_path):
    before = files(config)
    with Mosquitto(tmp_path, users={"muse": PASSWORD}) as broker:
        for url, password, cause in [
            (broker.url, b"mistyped", "password"),
            (f"{HOST}:{free_port()}", b"mistyped", HOST),
            (broker.url.replace("mqtt", "http"), b"mistyped", "URL is not understood"),
            (broker.url, b"mistyped\nmistyped", "one line"),
        ]:
            done = use_broker(config, url, password)
            (line,) = done.stderr.decode().splitlines()
            assert done.returncode
            assert cause in line
            assert "mistyped" not in line
            assert files(config) == before
