"""The real commands, with unmodified bleak, between a fake BlueZ and a real Mosquitto."""

import json
import os
import signal
import socket
import subprocess
import tempfile
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
from msgspec.structs import asdict

from tests.rig.bluez import BlueZ
from tests.rig.mosquitto import DEADLINE_S, Mosquitto, program, wait_until
from tests.support import BIN

ID = "rig"
_BUS_CONFIG = """<busconfig>
  <listen>{address}</listen>
  <auth>EXTERNAL</auth>
  <servicedir>{services}</servicedir>
  <policy context="default">
    <allow own="*"/> <allow send_destination="*"/> <allow receive_sender="*"/>
  </policy>
</busconfig>
"""


def toml(settings, within=""):
    """Settings as a file's text. A dict is a table, and a list of dicts is a list of tables."""
    plain, nested = "", ""
    for name, value in settings.items():
        if isinstance(value, dict):
            nested += f"[{within}{name}]\n{toml(value, f'{within}{name}.')}"
        elif isinstance(value, list) and all(isinstance(table, dict) for table in value):
            nested += "".join(f"[[{within}{name}]]\n{toml(t, f'{within}{name}.')}" for t in value)
        elif value is not None:
            plain += f"{name} = {json.dumps(value, default=str)}\n"
    return plain + nested


class Process:
    """A program on the rig, which also stands in for systemd.

    Attributes:
        notices: The monotonic time and text of each field sent to $NOTIFY_SOCKET.
        started_s: When it was started, on the same clock.
    """

    def __init__(self, command, env, notify_path):
        self.notices, self._lines = [], []
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.bind(str(notify_path))
        self.started_s = time.monotonic()
        self.popen = subprocess.Popen(
            list(map(str, command)),
            env=env | {"NOTIFY_SOCKET": str(notify_path)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        self.pid = self.popen.pid
        self._threads = [threading.Thread(target=t, daemon=True) for t in (self._read, self._hear)]
        for thread in self._threads:
            thread.start()

    @property
    def log(self):
        """Its output and errors so far."""
        return "".join(self._lines)

    @property
    def alive(self):
        return self.popen.poll() is None

    def wait_log(self, text, count=1):
        wait_until(lambda: self.log.count(text) >= count or not self._threads[0].is_alive())
        assert self.log.count(text) >= count, self.log

    def wait_notice(self, text):
        """The time of the first notice that holds `text`."""
        times = lambda: [time_s for time_s, field in self.notices if text in field]  # noqa: E731
        wait_until(lambda: times() or not self._threads[0].is_alive())
        assert times(), self.log
        return times()[0]

    def send(self, number):
        self.popen.send_signal(number)

    def wait(self):
        """The exit status."""
        self.popen.wait(DEADLINE_S)
        self._threads[0].join(DEADLINE_S)
        return self.popen.returncode

    def stop(self, number=signal.SIGTERM):
        self.send(number)
        return self.wait()

    def close(self):
        self.stop(signal.SIGKILL)
        self._socket.shutdown(socket.SHUT_RDWR)
        self._threads[1].join()
        for stream in (self._socket, self.popen.stdin, self.popen.stdout):
            stream.close()

    def _read(self):
        for line in self.popen.stdout:
            self._lines.append(line)

    def _hear(self):
        while data := self._socket.recv(4096):
            self.notices += [(time.monotonic(), field) for field in data.decode().split("\n")]


class Rig:
    """Runs inside `with`, and ends all that it started.

    Args:
        broker_options: For `Mosquitto`.

    Attributes:
        env: The environment in which a program finds the private bus.
    """

    def __init__(self, directory, **broker_options):
        self.directory = Path(directory)
        self.broker = Mosquitto(directory, **broker_options)
        self.processes = []

    def __enter__(self):
        with ExitStack() as stack:
            # A socket's path is limited to about 100 bytes, which pytest's folders exceed.
            self._sockets = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="muse")))
            self._address = f"unix:path={self._sockets}/bus"
            self.env = os.environ | {"DBUS_SYSTEM_BUS_ADDRESS": self._address}
            self.env["STATE_DIRECTORY"] = str(self.directory / "state")
            self.start_bus()
            stack.callback(self.stop_bus)
            self.bluez = stack.enter_context(BlueZ(self._address))
            stack.enter_context(self.broker)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def start_bus(self):
        config = self._sockets / "bus.conf"
        config.write_text(_BUS_CONFIG.format(address=self._address, services=self._sockets))
        command = [program("dbus-daemon"), "--nofork", "--nopidfile", "--nosyslog"]
        command += ["--print-address", f"--config-file={config}"]
        self._bus = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
        with self._bus.stdout:
            assert self._bus.stdout.readline(), "dbus-daemon did not start"

    def hang_activation(self):
        """Stop BlueZ, and let D-Bus wait for it to start, as on a machine with no adapter."""
        self.bluez.stop()
        self.stop_bus()
        service = f"[D-BUS Service]\nName=org.bluez\nExec={program('sleep')} 5\n"
        (self._sockets / "org.bluez.service").write_text(service)
        self.start_bus()

    def stop_bus(self):
        self._bus.terminate()
        self._bus.wait()

    def spawn(self, *command, env=None):
        """Start any program on the private bus."""
        path = self._sockets / f"notify-{len(self.processes)}"
        self.processes.append(Process(command, self.env | (env or {}), path))
        self._stack.callback(self.processes[-1].close)
        return self.processes[-1]

    def settings_file(self, user=None, **settings):
        """Settings for this rig's broker and one headband `ID`, unless `settings` says more."""
        mqtt = asdict(self.broker.settings(user)) | settings.pop("mqtt", {})
        path = self.directory / "settings.toml"
        path.write_text(toml({"mqtt": mqtt, "headband": [{"id": ID}]} | settings))
        return path

    def run(self, *options, env=None, **settings):
        """Start `muse-agent run`, and wait until it is ready. Keywords are the file's tables."""
        config = self.settings_file(**settings)
        daemon = self.spawn(BIN / "muse-agent", "run", "--config", config, *options, env=env)
        daemon.wait_notice("READY=1")
        return daemon


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path) as rig:
        yield rig
        for process in rig.processes:
            print(process.log)  # pytest shows it if the test has failed
