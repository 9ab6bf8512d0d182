"""Builds the guests' disks: a bare Debian, with an installer run on it in a chroot.

The chroot is there for speed, and for apt, which needs the network that the guest lacks. All that
does not depend on the checkout is cached: delete the cache after changing how it is built.
"""

import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from packaging.requirements import Requirement

from tests.support import ROOT

HERE = Path(__file__).parent
RELEASED_COMMIT = "069a061"
# Neither bluez, python3-venv nor mosquitto: those are for the installer to bring.
PACKAGES = (
    "systemd-sysv udev dbus kmod python3 sudo rfkill procps mosquitto-clients jq curl socat "
    "ca-certificates tiny-initramfs linux-image-amd64"
)
UNUSED_MODULES = ("sound", "drivers/gpu", "drivers/net", "drivers/media", "drivers/infiniband")
# Each script of guest/ refuses to run where this file is missing, as it is on the host.
GUEST_MARK = "etc/system-test-guest"


class Failure(Exception):
    pass


def run(*command, **options):
    options |= {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    done = subprocess.run(command, text=True, **options)
    if done.returncode:
        raise Failure(f"{' '.join(map(str, command))} failed:\n{done.stdout}")
    return done.stdout


def host_mirror():
    """The host's Debian mirror, and the options that its apt needs to reach it."""
    mirrors = run("apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian").split()
    if not mirrors:
        raise Failure("apt knows no Debian mirror. Add one to its sources; run 'apt-get update'.")
    option = re.compile(r'^Acquire::(?:Check-|https?::)\S+ ".+";$', re.M)
    return mirrors[0], option.findall(run("apt-config", "dump"))


@dataclass(frozen=True)
class Debian:
    number: str
    suite: str
    python: str
    cache: Path

    @property
    def folder(self):
        return self.cache / self.suite

    @property
    def base(self):
        return self.folder / "base"

    @property
    def share(self):
        """What the chroot and the guest see as /mnt/share."""
        return self.folder / "share"

    def fill_share(self):
        """Lay out the checkout as it is now, the released one, and the wheels that both pin."""
        checkout, released = self.share / "checkout", self.share / "released"
        shutil.rmtree(checkout, ignore_errors=True)
        listed = run("git", "ls-files", "-z", "-co", "--exclude-standard", cwd=ROOT)
        for name in filter(None, listed.split("\0")):
            if (ROOT / name).is_file():
                (checkout / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(ROOT / name, checkout / name)
        if not released.exists():
            archive = self.folder / "released.tar"
            run("git", "archive", "--output", archive, RELEASED_COMMIT, cwd=ROOT)
            run("tar", "--extract", "--file", archive, f"--one-top-level={released}")
            archive.unlink()
        for source in (released, checkout):
            self._download_wheels(source / "deploy/constraints.txt")

    def _download_wheels(self, constraints):
        """Only what is pinned, so that an install fails if a dependency has no pin."""
        wheels = self.share / "wheels"
        download = [sys.executable, "-m", "pip", "download", "--quiet", "--dest", wheels]
        download += ["--only-binary", ":all:", "--python-version", self.python]
        download += [f"--platform=manylinux_2_{minor}_x86_64" for minor in range(17, 37)]
        download += ["--platform=manylinux2014_x86_64"]
        if not list(wheels.glob("hatchling-*")):
            run(*download, "hatchling")
        present = {"==".join(path.name.lower().split("-")[:2]) for path in wheels.iterdir()}
        lines = re.findall(r"^\w.*", constraints.read_text(), re.M)
        missing = [
            f"{pin.name}{pin.specifier}"
            for pin in map(Requirement, lines)
            if (not pin.marker or pin.marker.evaluate({"python_version": self.python}))
            and f"{pin.name.replace('-', '_')}{pin.specifier}" not in present
        ]
        if missing:
            run(*download, "--no-deps", *missing)

    def build_base(self):
        if self.base.exists():
            return
        mirror, options = host_mirror()
        tree = self.folder / "tree"
        shutil.rmtree(tree, ignore_errors=True)
        unused = [
            f"path-exclude={usr}/lib/modules/*/kernel/{folder}/*"
            for folder in UNUSED_MODULES
            for usr in ("", "/usr")
        ]
        run(
            *("unshare", "--mount", "mmdebstrap", "--variant=apt", f"--include={PACKAGES}"),
            *(f"--aptopt={option}" for option in options),
            *(f"--dpkgopt={option}" for option in [*unused, "force-unsafe-io"]),
            *("--skip=cleanup/apt/lists", self.suite, tree, mirror),
        )
        (tree / GUEST_MARK).touch()
        (tree / "mnt/share").mkdir()
        self._chroot(tree, "prepare.sh")
        tree.rename(self.base)

    def build_disk(self, disk, source):
        """Write `disk`: the base system, once the installer of `source` has run on it."""
        tree, unfinished = self.folder / "tree", disk.with_suffix(".part")
        shutil.rmtree(tree, ignore_errors=True)
        unfinished.unlink(missing_ok=True)
        run("cp", "--archive", "--reflink=auto", self.base, tree)
        self._chroot(tree, "install.sh", source)
        run("mke2fs", "-q", "-t", "ext4", "-d", tree, unfinished, "4G")
        shutil.rmtree(tree)
        unfinished.rename(disk)

    def _chroot(self, tree, *script):
        for name in ("etc/resolv.conf", "etc/hosts", "etc/ssl/certs/ca-certificates.crt"):
            (tree / name).unlink(missing_ok=True)
            shutil.copy(f"/{name}", tree / name)
        run("sh", HERE / "enter.sh", tree, self.share, *script)


def releases(cache):
    return Debian("12", "bookworm", "3.11", cache), Debian("13", "trixie", "3.13", cache)
