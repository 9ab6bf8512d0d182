"""Passwords, private authorities and client certificates, against a real Mosquitto."""

import subprocess
import time
import traceback
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from muse_agent.errors import MuseError, SettingsError
from muse_agent.mqtt.client import Broker, BrokerError, connected
from muse_agent.mqtt.credentials import find_secret
from muse_agent.mqtt.settings import BrokerSettings
from tests.mqtt.test_client import started
from tests.rig.mosquitto import Authority, Mosquitto, program, wait_until
from tests.support import refusal

pytestmark = pytest.mark.slow

SECRET = "s3cret pässword #1"
USERS = {"agent": SECRET}


def assert_works(mosquitto, settings, user="agent"):
    subscriber = mosquitto.subscriber("t", user)
    with connected(settings, "test") as broker:
        broker.publish("t", "hello", qos=1)
    assert subscriber.wait().payload == b"hello"


def assert_refused(settings, words):
    with pytest.raises(BrokerError, match=words) as caught, connected(settings, "test"):
        pass
    assert "s3cret" not in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize(
    "security", [{"users": USERS}, {"users": USERS, "tls": True}, {"client_certificates": True}]
)
def test_each_way_of_logging_in(tmp_path, security):
    with Mosquitto(tmp_path, **security) as mosquitto:
        assert_works(mosquitto, mosquitto.settings("agent"))


def test_the_password_may_be_a_systemd_credential(tmp_path, monkeypatch):
    (tmp_path / "mqtt-password").write_text(SECRET)
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    with Mosquitto(tmp_path, users=USERS) as mosquitto:
        assert_works(mosquitto, mosquitto.settings("agent", password_file=None))


def test_a_refused_password_is_reported_once_and_can_be_mended_without_a_restart(tmp_path, caplog):
    caplog.set_level("DEBUG")
    with Mosquitto(tmp_path, users=USERS) as mosquitto:
        assert_refused(mosquitto.settings(), "refused the login")
        settings = mosquitto.settings("agent")
        Path(settings.password_file).write_text("s3cret but wrong")
        with started(settings) as broker:
            wait_until(lambda: mosquitto.log.count("not authorised") >= 4)
            (problem,) = broker.changes
            (tmp_path / "new").write_text(SECRET)
            (tmp_path / "new").replace(settings.password_file)
            wait_until(lambda: broker.connected)
    assert "refused the login (not authorized). Check the username and the password" in problem
    assert "s3cret" not in problem + caplog.text + repr(settings)


def test_the_brokers_certificate_is_verified(tmp_path):
    with Mosquitto(tmp_path, tls=True) as mosquitto:
        for ca_file in (None, Authority(tmp_path, "other").file):
            assert_refused(mosquitto.settings(ca_file=ca_file), "certificate .* was refused")
    with Mosquitto(tmp_path, tls=True, alt_name="DNS:other.invalid") as mosquitto:
        assert_refused(mosquitto.settings(), "was refused .*mismatch")


def test_a_missing_or_foreign_client_certificate_is_named_once(tmp_path):
    cert, key = Authority(tmp_path, "other").issue("agent")
    with Mosquitto(tmp_path, client_certificates=True) as mosquitto:
        assert_refused(mosquitto.settings(cert_file=cert, key_file=key), "client certificate")
        with started(mosquitto.settings()) as broker:
            wait_until(lambda: broker.problem)
            time.sleep(2)  # Two retries.
    (problem,) = broker.changes
    assert "client certificate (cert_file, key_file)" in problem


def test_certificate_and_key_may_share_a_file(tmp_path):
    with Mosquitto(tmp_path, client_certificates=True) as mosquitto:
        both = tmp_path / "both.pem"
        both.write_text("".join(Path(f).read_text() for f in mosquitto.authority.issue("pi")))
        assert_works(mosquitto, mosquitto.settings(cert_file=str(both)))


def test_the_wrong_scheme_is_named(tmp_path, mosquitto):
    assert_refused(mosquitto.settings(broker=mosquitto.url.replace("mqtt", "mqtts")), "uses TLS")
    with Mosquitto(tmp_path, tls=True) as secure:
        assert_refused(BrokerSettings(broker=secure.url.replace("mqtts", "mqtt")), "mqtts://")


def test_unusable_certificates_stop_the_start(tmp_path):
    authority = Authority(tmp_path)
    (cert, key), (_, other_key) = authority.issue("a"), authority.issue("b")
    locked = str(tmp_path / "locked.key")
    lock = ["pkey", "-in", key, "-out", locked, "-aes128", "-passout", "pass:word"]
    subprocess.run([program("openssl"), *lock], check=True)
    for files, words in [
        ({"ca_file": str(tmp_path / "absent")}, "ca_file cannot be read"),
        ({"ca_file": key}, "holds no certificate"),
        ({"cert_file": cert, "key_file": other_key}, "not a certificate and its key"),
        ({"cert_file": cert, "key_file": locked}, "without a passphrase"),
    ]:
        with pytest.raises(SettingsError, match=words):
            Broker(BrokerSettings(broker="mqtts://127.0.0.1", **files), "never-started")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_a_certificate_that_went_through_a_windows_editor(tmp_path, encoding):
    with Mosquitto(tmp_path, tls=True) as mosquitto:
        copy = tmp_path / "ca.pem"
        copy.write_text(Path(mosquitto.authority.file).read_text(), encoding, newline="\r\n")
        assert_works(mosquitto, mosquitto.settings(ca_file=str(copy)), user=None)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("end", ["", "\n", "\r\n", " \r\n", "\n \t\n", "\r\n\x1a"])
def test_a_secret_reads_the_same_however_it_was_saved(tmp_path, encoding, end):
    (tmp_path / "secret").write_bytes((SECRET + end).encode(encoding))
    assert find_secret(str(tmp_path / "secret"), "unused", "the file") == SECRET


@pytest.mark.parametrize("content", [b"", b"s3cret\ntwo", SECRET.encode("cp1252"), b"s3cret" * 999])
def test_an_ambiguous_secret_is_refused_without_being_quoted(tmp_path, content):
    (tmp_path / "secret").write_bytes(content)
    with pytest.raises(SettingsError, match=r"^the file must hold the secret alone") as caught:
        find_secret(str(tmp_path / "secret"), "unused", "the file")
    assert "s3cret" not in str(caught.value)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--broker=mqtt://agent:s3cret@127.0.0.1"], "holds a user name or password"),
        (["--broker=mqtt://agent:s3cret"], "not understood"),
        (["--username=agent", "--password-file=s3cret"], "password file cannot be read"),
        (["--password-file=s3cret"], "without username"),
        (["--username=agent", "--password=s3cret"], "--password-file"),
        (["--ca-file=ca.crt"], "mqtts://"),
        (["--prefix=muse/#"], "cannot start a topic"),
    ],
)
def test_a_misplaced_secret_is_not_echoed(mosquitto, options, words):
    line = refusal("muse-agent", "watch", *mosquitto.options(), *options)
    assert words in line
    assert "s3cret" not in line


@pytest.mark.parametrize(
    ("url", "address"),
    [
        ("mqtt://pi.local", ("pi.local", 1883, False)),
        (" MQTTS://Pi/ ", ("pi", 8883, True)),
        ("pi:1884", ("pi", 1884, False)),
        ("mqtt://[::1]:9", ("::1", 9, False)),
    ],
)
def test_broker_urls(url, address):
    assert BrokerSettings(broker=url).address == address


@given(st.sampled_from(["", "mqtt://", "http://"]), st.text("ab1.:/[]%@#? \0\né", max_size=12))
def test_any_url_is_an_address_or_one_line(scheme, rest):
    try:
        assert 0 < BrokerSettings(broker=scheme + rest).address.port < 65536
    except MuseError as error:
        assert str(error).isprintable()
