"""deploy/install.sh, really run, always into a scratch root. Only the running systemd is faked."""

import getpass
import json
import os
import re
import shutil
import subprocess
import sys
import tomllib

import pytest

from muse_agent import __version__
from tests.rig.mosquitto import HOST, Mosquitto, program
from tests.support import BIN, ROOT

pytestmark = pytest.mark.slow

USERS = ("muse-agent", "muse-viewer", "muse-control")
# Offline work on the scratch root goes to the real program. All else is only written down.
SYSTEMCTL = """
case "$*" in *--root=*) exec {real} "$@" ;; esac
echo "$*" >>{log}
[ "$*" != "restart muse-agent.service" ] || [ ! -e {root}/opt/muse-edge/current/systemd/crashes ]
"""


class Machine:
    def __init__(self, directory, checkout):
        self.root, self.tools, self.log = (directory / name for name in ("root", "tools", "log"))
        self.checkout = shutil.copytree(checkout, directory / "my checkout")
        for path in (self.root / "etc", self.root / "run/systemd/system", self.tools):
            path.mkdir(parents=True)
        self.tool("systemctl", SYSTEMCTL.format(real=program("systemctl"), **vars(self)))
        self.tool("python3", f'exec {sys.executable} "$@"')
        self.settings = self.root / "etc/muse-edge/settings.toml"

    def tool(self, name, script):
        (self.tools / name).write_text(f"#!/bin/sh\n{script}\n")
        (self.tools / name).chmod(0o755)

    def install(self, *options, succeeds=True, typed=""):
        self.log.write_text("")
        path = os.pathsep.join([str(self.tools), os.environ["PATH"], "/usr/sbin"])
        result = subprocess.run(
            [self.checkout / "deploy/install.sh", "--root", self.root, *options],
            env=os.environ | {"PATH": path, "PIP_COMPILE": "0"},
            input=typed,
            capture_output=True,
            text=True,
        )
        assert (result.returncode == 0) == succeeds, result.stderr
        return result.stdout + result.stderr

    def agent(self, *arguments):
        command = [self.root / "usr/local/bin/muse-agent", *arguments]
        return subprocess.check_output(command, text=True, cwd=self.root)

    def set_version(self, version):
        path = self.checkout / "agent/muse_agent/__init__.py"
        path.write_text(re.sub(r'(__version__ = )".*"', rf'\1"{version}"', path.read_text()))

    def files(self, *folders):
        paths = (path for folder in folders for path in (self.root / folder).rglob("*"))
        return {path: path.read_bytes() for path in paths if path.is_file()}

    def releases(self):
        return list(self.root.glob("opt/muse-edge/release-*"))


@pytest.fixture
def machine(tmp_path, checkout):
    yield Machine(tmp_path, checkout)
    shutil.rmtree(tmp_path / "root")


def test_shellcheck():
    scripts = [ROOT / "deploy/install.sh", *ROOT.glob("tests/system/**/*.sh")]
    subprocess.run([BIN / "shellcheck", "-x", "--source-path=SCRIPTDIR", *scripts], check=True)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--broker ha --username muse --password hunter2", "Leave out --password"),
        ("--broker mqtt://muse:hunter2@ha", "holds a login"),
        ("--broker=ha --username=muse --password-file=hunter2", "cannot be read"),
        ("--broker ha --username muse --password-file -", "password is empty"),
        ("--broker ha --username muse", "no terminal"),
        ("--broker ha --password-file -", "needs --username"),
        ("--broker --username muse", "--broker needs a value"),
        ("--username muse", "needs --broker"),
        ("--broker ha --mosquitto", "Give one of them"),
    ],
)
def test_refuses_a_bad_login_before_it_changes_anything(machine, options, cause):
    (line,) = machine.install(*options.split(), succeeds=False).splitlines()
    assert cause in line
    assert "hunter2" not in line
    assert not machine.files(".")


@pytest.mark.parametrize(
    ("tool", "answer"), [("uname", "armv7l"), ("uname", "armv6l"), ("getconf", "32")]
)
def test_stops_on_a_32_bit_system_before_it_changes_anything(machine, tool, answer):
    machine.tool(tool, f"echo {answer}")
    (line,) = machine.install(succeeds=False).splitlines()
    assert "32-bit" in line
    assert "Install the 64-bit Raspberry Pi OS" in line
    assert not machine.files(".")


def test_leaves_a_broker_that_is_already_set_up_alone(machine):
    theirs = machine.root / "etc/mosquitto/conf.d/home.conf"
    theirs.parent.mkdir(parents=True)
    theirs.write_text("allow_anonymous true\n")
    assert "home.conf already sets up" in machine.install("--mosquitto", succeeds=False)
    assert list(machine.files(".")) == [theirs]


@pytest.mark.timeout(1800)
def test_install_upgrade_failed_upgrades_and_removal(machine, tmp_path):
    program("mosquitto_passwd")
    said = machine.install("--mosquitto")
    check_first_install(machine, said)
    as_before_control(machine)
    assert "Control is on" in machine.install()
    check_first_install(machine, said)
    check_broker(machine, tmp_path)

    state = machine.root / "var/lib/muse-edge"
    for name in ("models/pi/kept.onnx", "recordings/kept.tsv"):
        (state / name).parent.mkdir(parents=True)
        (state / name).write_text(name)
    machine.settings.write_text(machine.settings.read_text() + "# mine\n")
    kept = ("etc/muse-edge", "etc/mosquitto", "var/lib")
    theirs = machine.files(*kept)
    machine.set_version("99.0")
    machine.install("--mosquitto")
    assert "99.0" in machine.agent("--version")
    assert "restart muse-agent.service" in machine.log.read_text()
    assert machine.files(*kept) == theirs

    good = machine.releases(), machine.files("etc")
    assert len(good[0]) == 1
    machine.set_version("100.0")
    for path, text, restarts in [
        ("systemd/crashes", "", 2),
        ("agent/muse_agent/model/eyes.onnx", "damaged", 0),
        ("pyproject.toml", "[", 0),
    ]:
        (machine.checkout / path).write_text(text)
        (machine.checkout / "systemd/muse-agent.service").write_text("[Install]\nWantedBy=a.target")
        assert "The old version stays" in machine.install(succeeds=False)
        assert machine.log.read_text().count("restart muse-agent.service") == restarts
        assert (machine.releases(), machine.files("etc")) == good
        assert "99.0" in machine.agent("--version")

    machine.install("--uninstall")
    assert "stop muse-agent.service" in machine.log.read_text()
    assert not list(machine.root.rglob("*.service"))
    assert not list(machine.root.glob("opt/*")) + list(machine.root.glob("usr/local/bin/*"))
    assert machine.files(*kept) == theirs
    if os.geteuid() == 0:  # userdel wants root, even under a prefix.
        machine.install("--purge")
        assert not machine.files(*kept)
        assert "muse" not in (machine.root / "etc/passwd").read_text()


@pytest.mark.timeout(1800)
def test_a_first_install_for_another_broker_survives_a_mistyped_password(machine, tmp_path):
    built_in = machine.root / "sys/class/rfkill/rfkill0"
    built_in.mkdir(parents=True)
    for name, value in {"type": "bluetooth", "name": "hci0", "hard": 0, "soft": 1}.items():
        (built_in / name).write_text(f"{value}\n")
    with Mosquitto(tmp_path, users={"muse": "right"}) as broker:
        options = "--broker", broker.url, "--username", "muse", "--password-file", "-"
        assert "was not stored" in machine.install(*options, typed="wrong", succeeds=False)
        assert "restart" not in machine.log.read_text()
        built = machine.releases()
        assert "Unblocking Bluetooth (hci0)" in machine.install(*options, typed="right\n")
        assert machine.releases() == built
        assert "muse" in machine.agent("doctor", "--config", machine.settings, "broker")
    assert (built_in / "soft").read_text() == "0\n"
    assert not (machine.root / "etc/mosquitto").exists()
    # Nothing is known of that broker's access list, so control must be asked for.
    assert not tomllib.loads(machine.settings.read_text())["remote"]
    assert "again with --control" in machine.install("--web-lan")
    assert "again with --control" not in machine.install("--web-lan", "--control")
    assert tomllib.loads(machine.settings.read_text())["remote"] == {"control": True}


def check_first_install(machine, said):
    root = machine.root
    assert __version__ in machine.agent("--version")
    assert re.search(r"(?m)^bluetooth:.*muse-edge", (root / "etc/group").read_text())
    wanted = root.glob("etc/systemd/system/multi-user.target.wants/*")
    assert [path.name for path in wanted] == ["muse-agent.service"]
    for unit in root.glob("etc/systemd/system/*.service"):
        text = unit.read_text()
        assert re.search(r"User=(\S+)", text)[1] + ":" in (root / "etc/passwd").read_text()
        for path in re.findall(r"/(?:opt|etc)/muse-edge\S+", text):
            assert (root / path[1:]).is_file()
    assert tomllib.loads(machine.settings.read_text())["remote"] == {"control": True}
    web = (root / "etc/muse-edge/web.env").read_text()
    assert re.search(r'(?m)^MUSE_WEB_OPTIONS=".*--control"', web)
    assert "secrets/muse-control" in web
    assert "muse-viewer" not in web
    for secret in root.glob("etc/muse-edge/secrets/*"):
        assert not secret.stat().st_mode & 0o007
        assert secret.read_text().strip() not in said
    if os.geteuid() == 0:
        groups = dict(re.findall(r"(?m)^([^:]+):[^:]*:(\d+)", (root / "etc/group").read_text()))
        readers = {"muse-agent": "muse-edge", "muse-control": "muse-web", "web-token": "muse-web"}
        for name, group in readers.items():
            assert (root / "etc/muse-edge/secrets" / name).stat().st_gid == int(groups[group])

    def canonical(line):
        return line.split(";")[0].lower().replace("_", "-")

    pins = map(canonical, (ROOT / "deploy/constraints.txt").read_text().splitlines())
    frozen = [root / "opt/muse-edge/current/bin/pip", "freeze", "--exclude", "muse-edge"]
    assert set(map(canonical, subprocess.check_output(frozen, text=True).split())) <= set(pins)
    capture = min((ROOT / "tests/fixtures").glob("*.tsv*"))
    assert any(json.loads(m).get("label") for m in machine.agent("replay", capture).splitlines())


def as_before_control(machine):
    """Put the configuration back to what the installer of 0.1.0 wrote."""
    broker, config = machine.root / "etc/mosquitto", machine.settings.parent
    shutil.copy(ROOT / "deploy/mosquitto-0.1.0.acl", broker / "muse-edge.acl")
    (broker / "muse-edge.acl.shipped").unlink()
    (config / "secrets/muse-control").unlink()
    for path in (broker / "muse-edge.passwd", machine.settings):
        path.write_text(re.sub(r"(?m)^(muse-control:|control =).*\n", "", path.read_text()))
    login = f"--username muse-viewer --password-file {config}/secrets/muse-viewer"
    (config / "web.env").write_text(f'MUSE_WEB_OPTIONS="{login}"\n')


def check_broker(machine, tmp_path):
    """The broker as the installer set it up, but on a free loopback port."""
    broker = Mosquitto(tmp_path)
    config = (machine.root / "etc/mosquitto/conf.d/muse-edge.conf").read_text()
    config, count = re.subn(r"(?m)^listener .*", f"listener {broker.port} {HOST}", config)
    assert count == 1
    (broker.directory / "mosquitto.conf").write_text(f"user {getpass.getuser()}\n{config}")
    login = tomllib.loads(machine.settings.read_text())["mqtt"]
    path = tmp_path / "loopback.toml"
    with broker:
        path.write_text(f'[mqtt]\nbroker = "{broker.url}"\n')
        with pytest.raises(subprocess.CalledProcessError):
            machine.agent("doctor", "--config", path, "broker")
        lines = (f'{key} = "{login[key]}"\n' for key in ("username", "password_file"))
        path.write_text(path.read_text() + "".join(lines))
        assert "muse-agent" in machine.agent("doctor", "--config", path, "broker")
        secrets = machine.settings.parent / "secrets"
        broker.users = {user: (secrets / user).read_text().strip() for user in USERS}
        agent = broker.subscriber(user="muse-agent")
        for user in ("muse-viewer", "muse-control"):
            broker.subscriber(user=user).publish("muse/pi/set/enrol", user)
        assert agent.wait("muse/pi/set/enrol").payload == b"muse-control"
