"""Real brokers on loopback, a bad network, and a subscriber that shares no code with ours."""

import getpass
import json
import os
import select
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import pytest
from paho.mqtt.client import Client, topic_matches_sub
from paho.mqtt.enums import CallbackAPIVersion

from muse_agent.mqtt.settings import BrokerSettings

HOST = "127.0.0.1"
DEADLINE_S = 60


def program(name):
    """The path of a program from a Debian package; skips without it, or fails in CI."""
    path = shutil.which(name, path=os.pathsep.join([os.environ["PATH"], "/usr/sbin"]))
    if path is None:
        stop = pytest.fail if os.environ.get("MUSE_EDGE_REQUIRE_DATA") else pytest.skip
        stop(f"{name} is not installed")
    return path


def wait_until(condition, timeout_s=DEADLINE_S):
    """Poll `condition` until it gives something true, and return that."""
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"still false after {timeout_s} s"
        time.sleep(0.01)
    return result


def free_port():
    with socket.create_server((HOST, 0)) as server:
        return server.getsockname()[1]


class Authority:
    """A private certificate authority, made as the usual guides make one."""

    def __init__(self, directory, name="ca"):
        self._directory = Path(directory)
        self.file, self._key = self._request(name)

    def issue(self, name, alt_name=f"IP:{HOST}"):
        """Returns the certificate's file and its key's."""
        return self._request(
            name,
            *("-CA", self.file, "-CAkey", self._key),
            *("-addext", f"subjectAltName={alt_name}", "-addext", "basicConstraints=CA:FALSE"),
        )

    def _request(self, name, *options):
        cert, key = (str(self._directory / f"{name}.{kind}") for kind in ("crt", "key"))
        command = [program("openssl"), "req", "-x509", "-nodes", "-subj", f"/CN={name}"]
        command += ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
        command += ["-out", cert, "-keyout", key, *options]
        subprocess.run(command, check=True, capture_output=True)
        return cert, key


class Mosquitto:
    """Runs inside `with`, or between `start` and `stop`; keeps its port over a restart.

    Args:
        users: Passwords by name. If given, nobody else gets in.
        acl: The text of an access list.
        tls: Serve a certificate for `alt_name`, signed by `self.authority`.
        client_certificates: Demand one, and take its name as the user's. Implies `tls`.
        config: More lines for mosquitto.conf.
    """

    _retained_delay_s = 0.0

    def __init__(
        self,
        directory,
        *,
        users=None,
        acl=None,
        tls=False,
        client_certificates=False,
        alt_name=f"IP:{HOST}",
        config="",
    ):
        self.port = free_port()
        self.directory = Path(directory) / f"mosquitto-{self.port}"
        self.directory.mkdir(parents=True)
        self.users = users or {}
        self.authority = Authority(self.directory) if tls or client_certificates else None
        self.url = f"{'mqtts' if self.authority else 'mqtt'}://{HOST}:{self.port}"
        self._client_certificates = client_certificates
        self._process = None
        self._subscribers = []
        lines = [f"user {getpass.getuser()}", f"listener {self.port} {HOST}", config]
        lines += ["set_tcp_nodelay true", f"allow_anonymous {str(not users).lower()}"]
        if users:
            text = "".join(f"{name}:{password}\n" for name, password in users.items())
            passwords = self._write("passwords", text)
            subprocess.run([program("mosquitto_passwd"), "-U", passwords], check=True)
            lines.append(f"password_file {passwords}")
        if acl is not None:
            lines.append(f"acl_file {self._write('acl', acl)}")
        if self.authority:
            cert, key = self.authority.issue("broker", alt_name)
            lines += [f"cafile {self.authority.file}", f"certfile {cert}", f"keyfile {key}"]
        if client_certificates:
            lines += ["require_certificate true", "use_identity_as_username true"]
        self._config = self._write("mosquitto.conf", "\n".join(lines) + "\n")

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        for subscriber in self._subscribers:
            subscriber.close()
        self.stop()

    @property
    def log(self):
        return (self.directory / "log").read_text()

    def start(self):
        with (self.directory / "log").open("w") as log:
            self._process = subprocess.Popen(self._command(), stdout=log, stderr=log)
        wait_until(lambda: " running" in self.log or self._process.poll() is not None)
        assert self._process.poll() is None, self.log
        return self

    def stop(self):
        """End it as a crash would: no wills are sent, and retained messages are lost."""
        if self._process:
            self._process.kill()
            self._process.wait()

    def restart(self):
        self.stop()
        self.start()

    def change_acl(self, acl):
        """Connections stay open."""
        self._write("acl", acl)
        self._process.send_signal(signal.SIGHUP)

    def freeze(self):
        """Stop reading, while the kernel keeps every connection open."""
        self._process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self._process.send_signal(signal.SIGCONT)

    def settings(self, user=None, **changes):
        """BrokerSettings that get in, as `user` if one is named."""
        values = {"broker": self.url}
        if self.authority:
            values["ca_file"] = self.authority.file
        if user and self._client_certificates:
            values["cert_file"], values["key_file"] = self.authority.issue(user)
        elif user:
            password_file = self._write(f"{user}.password", self.users[user] + "\n")
            values |= {"username": user, "password_file": password_file}
        return BrokerSettings(**values | changes)

    def options(self, user=None, **changes):
        """The same, as a client command's options."""
        settings = self.settings(user, **changes)
        values = {name: getattr(settings, name) for name in settings.__struct_fields__}
        return [f"--{name.replace('_', '-')}={value}" for name, value in values.items() if value]

    def subscriber(self, topic="#", user=None):
        """A Subscriber that is already listening, and is closed at the end of `with`."""
        self._subscribers.append(Subscriber(self.settings(user), topic))
        return self._subscribers[-1]

    def retained(self, topic="#", user=None):
        """The retained payloads by topic, as a new subscriber finds them."""
        with Subscriber(self.settings(user), topic) as subscriber:
            subscriber.sync()
            time.sleep(self._retained_delay_s)
            return {m.topic: m.payload for m in subscriber.messages() if m.retained}

    def _command(self):
        return [program("mosquitto"), "-c", self._config]

    def _write(self, name, text):
        path = self.directory / name
        path.write_text(text)
        path.chmod(0o600)
        return str(path)


class Amqtt(Mosquitto):
    """The demo's broker in a process of its own. It lets anyone in, and takes no options."""

    # It may answer a later request before it has sent all that is retained.
    _retained_delay_s = 0.5
    _SCRIPT = """
import asyncio, sys
from amqtt.broker import Broker
async def main():
    plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    await Broker({"listeners": {"default": {"bind": sys.argv[1]}}, "plugins": plugins}).start()
    print("amqtt running", flush=True)
    await asyncio.Future()
asyncio.run(main())
"""

    def _command(self):
        return [sys.executable, "-c", self._SCRIPT, f"{HOST}:{self.port}"]


class Network:
    """A proxy in front of a broker, inside `with`, that delays each direction by `delay_s`.

    Attributes:
        stalled: While true nothing gets through. As on a real network, what a client has sent
            meanwhile arrives later, unless the client has reset the connection.
        connections: How many were opened.
    """

    def __init__(self, broker, delay_s=0.0):
        self.stalled, self.connections = False, 0
        self._broker, self._delay_s = broker, delay_s
        self._server = socket.create_server((HOST, 0))
        self.url = broker.url.replace(str(broker.port), str(self._server.getsockname()[1]))
        self._open = True
        self._thread = threading.Thread(target=self._run)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._open = False
        self._thread.join()

    def settings(self):
        return self._broker.settings(broker=self.url)

    def _run(self):
        peers, under_way, ends = {}, deque(), [self._server]
        while self._open:
            for end in select.select([self._server, *peers], [], [], 0.002)[0]:
                if end is self._server:
                    near, far = end.accept()[0], socket.create_connection((HOST, self._broker.port))
                    for side in (near, far):
                        side.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    peers |= {near: far, far: near}
                    ends += [near, far]
                    self.connections += 1
                    continue
                try:
                    data = end.recv(2**16)
                except OSError:
                    data, under_way = b"", deque(x for x in under_way if x[1] is not peers[end])
                under_way.append((time.monotonic() + self._delay_s, peers[end], data))
                if not data:
                    del peers[end]
            while under_way and not self.stalled and under_way[0][0] <= time.monotonic():
                _, end, data = under_way.popleft()
                with suppress(OSError):
                    end.sendall(data) if data else end.shutdown(socket.SHUT_WR)
        for end in ends:
            end.close()


class Received(NamedTuple):
    topic: str
    payload: bytes
    retained: bool
    monotonic_s: float

    @property
    def json(self):
        def refuse(constant):
            raise AssertionError(f"{constant} is not JSON")

        return json.loads(self.payload, parse_constant=refuse)


class Subscriber:
    """Collects every message on `topic`, and comes back by itself after a restart."""

    def __init__(self, settings, topic="#"):
        self._received = []
        self._subscribed, self._synced = threading.Event(), threading.Event()
        self._client = client = Client(CallbackAPIVersion.VERSION2)
        client.on_connect = lambda *_: client.subscribe(topic, qos=1)
        client.on_subscribe = lambda *_: self._subscribed.set()
        client.on_unsubscribe = lambda *_: self._synced.set()
        client.on_disconnect = lambda *_: self._subscribed.clear()
        client.on_message = lambda _client, _data, m: self._received.append(
            Received(m.topic, m.payload, bool(m.retain), time.monotonic())
        )
        client.reconnect_delay_set(0.05, 0.2)
        if settings.username:
            client.username_pw_set(settings.username, Path(settings.password_file).read_text()[:-1])
        if settings.ca_file:
            client.tls_set(settings.ca_file, settings.cert_file, settings.key_file)
        client.connect(HOST, settings.address.port)
        client.loop_start()
        self.sync()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()

    def sync(self):
        """Wait until subscribed, and until all that the broker has sent so far is here."""
        assert self._subscribed.wait(DEADLINE_S), "the subscriber did not get in"
        self._synced.clear()
        self._client.unsubscribe("sync")
        assert self._synced.wait(DEADLINE_S)

    def publish(self, topic, payload, retain=False):
        """Publish bytes, text or a dict, and wait until the broker has it."""
        payload = json.dumps(payload) if isinstance(payload, dict) else payload
        self._client.publish(topic, payload, qos=1, retain=retain).wait_for_publish(DEADLINE_S)

    def clear(self):
        self._received.clear()

    def take(self):
        """What has come so far, which is then forgotten."""
        return [self._received.pop(0) for _ in range(len(self._received))]

    def messages(self, topic="#"):
        """What has come so far; `topic` may hold wildcards."""
        return [m for m in list(self._received) if topic_matches_sub(topic, m.topic)]

    def payloads(self, topic="#"):
        """The same, parsed as strict JSON."""
        return [m.json for m in self.messages(topic)]

    def wait(self, topic="#", where=lambda message: True, count=1, timeout_s=DEADLINE_S):
        """The `count`th Received since `clear` on `topic` for which `where` holds."""
        try:
            return wait_until(
                lambda: [m for m in self.messages(topic) if where(m)][count - 1 :], timeout_s
            )[0]
        except AssertionError as error:
            last = [(m.topic, m.payload) for m in self.messages(topic)[-3:]]
            raise AssertionError(f"{topic}: {error}; the last were {last}") from None


@pytest.fixture
def mosquitto(tmp_path):
    """A running broker that lets anyone in."""
    with Mosquitto(tmp_path) as broker:
        yield broker
