"""Runs the pinned base install on emulated Raspberry Pi cores, and compares it with this machine.

Debian's arm64 Python and qemu are unpacked in ~/.cache/muse-edge, from this machine's own apt
mirror. Nothing is installed on the machine, and root is not needed.
"""

import json
import math
import os
import shutil
import subprocess
import sys
from datetime import datetime, timedelta

from tests.cache import CACHE
from tests.support import BIN, ROOT

WORK = CACHE / "arm64"
PYTHONS = {"3.11": "bookworm", "3.13": "trixie"}
# Pi 3 and Zero 2 W, and Pi 4.
CPUS = ("cortex-a53", "cortex-a72")
TOLERANCE = 1e-3
# One sample. Pythons unzip in pieces of different sizes, and each piece gets a time of its own.
TIME_TOLERANCE = timedelta(milliseconds=4)
AGENT = "from muse_agent.cli import main; main()"
# Everything with compiled code that `run`, `web` or a recipe's features can load.
IMPORTS = (
    "import muse_agent, bleak.backends.bluezdbus.client, paho.mqtt.client, pywt, scipy.signal, "
    "aiohttp.web, onnxruntime as o, platform as p; "
    "print(p.machine(), p.python_version(), o.__version__)"
)


def output(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


def unpack(suite, architecture, packages, target):
    """Unpack Debian packages, and what they depend on, into `target`."""
    if target.exists():
        return
    mirrors = output("apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian").split()
    if not mirrors:
        sys.exit("This needs a Debian mirror among apt's sources, and 'apt-get update' run once.")
    state = WORK / "apt"
    shutil.rmtree(state, ignore_errors=True)
    for name in ("lists/partial", "archives/partial", "none"):
        (state / name).mkdir(parents=True)
    (state / "status").touch()
    keyring = "/usr/share/keyrings/debian-archive-keyring.gpg"
    (state / "sources.list").write_text(f"deb [signed-by={keyring}] {mirrors[0]} {suite} main\n")
    settings = {
        "Dir::State": state,
        "Dir::State::status": state / "status",
        "Dir::Cache": state,
        "Dir::Etc::SourceList": state / "sources.list",
        "Dir::Etc::SourceParts": state / "none",
        "APT::Architecture": architecture,
        "APT::Architectures": architecture,
        "APT::Install-Recommends": "false",
    }
    # The machine's own hooks would clean its package cache or wake its package manager.
    hooks = (
        "APT::Update::Post-Invoke",
        "APT::Update::Post-Invoke-Success",
        "APT::Update::Pre-Invoke",
    )
    (state / "apt.conf").write_text("".join(f"#clear {hook};\n" for hook in hooks))
    apt = ["apt-get", "-qq", "-c", state / "apt.conf", *(f"-o{k}={v}" for k, v in settings.items())]
    output(*apt, "update")
    output(*apt, "install", "--download-only", *packages)
    for package in (state / "archives").glob("*.deb"):
        output("dpkg-deb", "--extract", package, state / "tree")
    if not (state / "tree/lib").exists():
        (state / "tree/lib").symlink_to("usr/lib")
    (state / "tree").rename(target)
    shutil.rmtree(state)


def install(version, wheel):
    """The wheel and its pinned dependencies for aarch64, as the installer would choose them."""
    site = WORK / f"site-{version}"
    shutil.rmtree(site, ignore_errors=True)
    output(
        *(BIN / "uv", "pip", "install", "--quiet", "--native-tls", "--python", sys.executable),
        *("--target", site, "--python-version", version, "--only-binary", ":all:"),
        *("--python-platform", "aarch64-manylinux_2_36", "--refresh-package", "muse-edge"),
        *("--constraint", ROOT / "deploy/constraints.txt", f"{wheel}[lsl,osc]"),
    )
    return site


def largest_difference(here, there):
    """Between two JSON values: relative for floats over 1, and infinite for any other change."""
    if isinstance(here, dict) and isinstance(there, dict) and here.keys() == there.keys():
        if here.get("time") and there["time"]:
            apart = datetime.fromisoformat(here["time"]) - datetime.fromisoformat(there["time"])
            if abs(apart) <= TIME_TOLERANCE:
                there = there | {"time": here["time"]}
        here, there = list(here.values()), [there[key] for key in here]
    if isinstance(here, list) and isinstance(there, list) and len(here) == len(there):
        return max(map(largest_difference, here, there), default=0.0)
    if isinstance(here, float) and isinstance(there, float):
        return abs(here - there) / max(1.0, abs(here))
    return 0.0 if here == there else math.inf


def replay(python, recordings, **options):
    runs = (output(*python, "-P", "-c", AGENT, "replay", path, **options) for path in recordings)
    return [json.loads(line) for text in runs for line in text.splitlines()]


def main(recordings):
    WORK.mkdir(parents=True, exist_ok=True)
    # Bookworm's qemu 7.2 crashes on importing onnxruntime; Trixie's is static, and runs anywhere.
    unpack("trixie", output("dpkg", "--print-architecture").strip(), ["qemu-user"], WORK / "qemu")
    shutil.rmtree(WORK / "dist", ignore_errors=True)
    output(BIN / "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", WORK / "dist", ROOT)
    (wheel,) = (WORK / "dist").glob("*.whl")

    expected = replay([sys.executable], recordings, env=os.environ | {"PYTHONPATH": unzip(wheel)})
    labelled = sum(m["type"] == "prediction" and m["label"] is not None for m in expected)
    print(f"Here: {len(expected)} messages, of which {labelled} are predictions with a label")
    passed = labelled > 0
    for version, suite in PYTHONS.items():
        root = WORK / suite
        unpack(suite, "arm64", ["python3", "libstdc++6"], root)
        site = install(version, wheel)
        for cpu in CPUS:
            python = [WORK / "qemu/usr/bin/qemu-aarch64", "-cpu", cpu, "-L", root]
            python += ["-E", f"PYTHONHOME={root}/usr", "-E", f"PYTHONPATH={site}"]
            python += [root / f"usr/bin/python{version}"]
            machine, python_version, runtime = output(*python, "-P", "-c", IMPORTS).split()
            difference = largest_difference(expected, replay(python, recordings))
            passed &= difference <= TOLERANCE
            print(
                f"{machine} {cpu}, Python {python_version}, onnxruntime {runtime}: "
                f"{'same' if difference <= TOLERANCE else 'DIFFERENT'} messages, "
                f"numbers within {difference:.1e}",
                flush=True,
            )
    return 0 if passed else 1


def unzip(wheel):
    """So that both sides run the very same code, whatever happens to the checkout meanwhile."""
    shutil.unpack_archive(wheel, WORK / "dist/host", "zip")
    return str(WORK / "dist/host")


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or sorted((ROOT / "tests/fixtures").glob("*.tsv*"))))
