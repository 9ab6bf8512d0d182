"""A running guest: qemu with no network, a serial port for the steps, and one for Bluetooth.

The second port leads to a controller of guest/radio.sh, on which the host plays the headband.
"""

import socket
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.system.images import Failure
from tests.system.peripheral import Peripheral

# The steps have shorter limits of their own. This one is for a guest that has hung.
SILENCE_S = 1800
KERNEL_OPTIONS = (
    "root=/dev/vda rw console=ttyS0 quiet mitigations=off panic=-1 "
    "systemd.journald.forward_to_console=1"
)


class Machine(ExitStack):
    """Runs until its `with` block ends.

    Attributes:
        notes: What the latest step wants in the report.
    """

    def __init__(self, debian):
        super().__init__()
        self.notes = []
        self._debian = debian

    def boot(self, disk, journal, speed):
        """Start from `disk`, which stays as it is. The headband plays at `speed`."""
        base, sockets = self._debian.base, Path(self.enter_context(TemporaryDirectory()))
        command = [
            *("qemu-system-x86_64", "-accel", "tcg", "-cpu", "Nehalem", "-smp", "2", "-m", "1536"),
            *("-nodefaults", "-nic", "none", "-display", "none", "-no-reboot"),
            *("-kernel", base / "boot/kernel", "-initrd", base / "boot/initrd"),
            *("-append", KERNEL_OPTIONS),
            *("-serial", f"file:{journal}"),
            *("-drive", f"file={disk},format=raw,if=virtio,snapshot=on"),
            "-virtfs",
            f"local,path={self._debian.share},mount_tag=share,security_model=none,readonly=on",
            *("-device", "virtio-rng", "-device", "virtio-serial"),
        ]
        for port in ("headband", "steps"):
            command += ["-chardev", f"socket,id={port},path={sockets / port},server=on,wait=off"]
            command += ["-device", f"virtserialport,chardev={port},name={port}"]
        qemu = self.enter_context(subprocess.Popen(command, stdin=subprocess.DEVNULL))
        self.callback(qemu.kill)
        while not (sockets / "steps").is_socket():
            if qemu.poll() is not None:
                raise Failure("qemu did not start, for the reason above.")
            time.sleep(0.5)
        self._headband = self.enter_context(Peripheral(sockets / "headband", speed))
        self._port = self.enter_context(socket.socket(socket.AF_UNIX))
        self._port.settimeout(SILENCE_S)
        self._port.connect(str(sockets / "steps"))
        self._lines = self.enter_context(self._port.makefile(encoding="utf-8", errors="replace"))
        self._follow()

    def run(self, script, function):
        """What a function of one of guest/'s scripts prints. Raises Failure if it fails."""
        self._port.sendall(f"{script} {function}\n".encode())
        return self._follow()

    def _follow(self):
        self.notes, output = [], []
        try:
            for line in self._lines:
                match line.rstrip().split(" ", 1):
                    case ["@exit", "0"]:
                        return "".join(output)
                    case ["@exit", _]:
                        raise Failure("".join(output))
                    case ["@note", text]:
                        self.notes.append(text)
                    case ["@headband", request]:
                        self._headband.operate(request)
                    case _:
                        output.append(line)
        except TimeoutError:
            pass
        raise Failure(f"{''.join(output)}The guest is silent.")
