"""Runs the steps of guest/fresh.sh and guest/upgrade.sh on Debian 12 and 13, a guest at a time."""

import argparse
import fcntl
import os
import re
import signal
import sys
import time
from contextlib import contextmanager
from pathlib import Path

from tests.cache import CACHE
from tests.support import ROOT
from tests.system.images import HERE, Failure, releases, run
from tests.system.machine import Machine

# Each script of steps, and whose installer has run before it.
SCENARIOS = {"fresh": "checkout", "upgrade": "released"}
# Of real time. At full speed the emulated processor falls behind, and the watchdog ends the agent.
SPEED = 0.4
HOST_PACKAGES = ("qemu-system-x86", "mmdebstrap", "e2fsprogs", "debian-archive-keyring")


def parse_arguments():
    parser = argparse.ArgumentParser("python -m tests.system", description=__doc__)
    option = parser.add_argument
    option("--debian", choices=("12", "13"), help="only this release")
    option("--only", choices=SCENARIOS, help="only the steps of this script")
    option("--speed", type=float, default=SPEED, help="of the headband; lower it on a busy host")
    option("--cache", type=Path, default=CACHE / "system", help="default: %(default)s")
    return parser.parse_args()


@contextmanager
def reported(debian, name, machine=None):
    began_s, outcome = time.monotonic(), "FAIL"
    try:
        yield
        outcome = "ok"
    finally:
        took_s, notes = time.monotonic() - began_s, "; ".join(machine.notes if machine else [])
        line = f"{outcome:4}  Debian {debian.number}  {name:18} {took_s:4.0f} s  {notes}"
        print(line.rstrip(), flush=True)


def run_scenario(debian, scenario, speed):
    """Stops at the first failure, since each step starts from where the last one left off."""
    source, script = SCENARIOS[scenario], f"{scenario}.sh"
    disk, journal = debian.folder / f"{source}.img", debian.folder / f"{scenario}.log"
    if source == "checkout" or not disk.exists():
        with reported(debian, f"install {source}"):
            debian.build_disk(disk, source)
    with Machine(debian) as machine:
        try:
            with reported(debian, "boot"):
                machine.boot(disk, journal, speed)
            for step in re.findall(r"^step_(\w+)", (HERE / "guest" / script).read_text(), re.M):
                with reported(debian, step, machine):
                    machine.run(script, f"step_{step}")
        except Failure as failure:
            print(f"{failure}\nThe guest's journal is in {journal}", flush=True)
            return False
    return True


def run_release(debian, arguments):
    debian.folder.mkdir(parents=True, exist_ok=True)
    with (debian.folder / "lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise Failure(f"Another system test is using {debian.folder}. Wait for it.") from None
        with reported(debian, "base system"):
            debian.fill_share()
            debian.build_base()
        scenarios = [arguments.only] if arguments.only else SCENARIOS
        return [run_scenario(debian, scenario, arguments.speed) for scenario in scenarios]


def main():
    arguments = parse_arguments()
    cache = arguments.cache.resolve()
    if os.uname().machine != "x86_64":
        raise Failure("This needs an x86-64 host, since it runs the installer in a chroot.")
    if os.geteuid():
        print("Building the guests needs root, so this goes on under sudo.", flush=True)
        again = [sys.executable, "-B", "-m", __package__, *sys.argv[1:], f"--cache={cache}"]
        os.execvp("sudo", ["sudo", "-E", *again])
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    print(run("sh", ROOT / "scripts/debian-packages.sh", *HOST_PACKAGES), end="")
    results = []
    for debian in releases(cache):
        if arguments.debian in (None, debian.number):
            results += run_release(debian, arguments)
    print("Every step passed." if all(results) else "Some steps failed.")
    return all(results)


if __name__ == "__main__":
    try:
        sys.exit(not main())
    except Failure as failure:
        sys.exit(str(failure))
    except KeyboardInterrupt:
        sys.exit(130)
