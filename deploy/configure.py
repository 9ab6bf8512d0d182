"""The parts of install.sh that parse a file. The Python of an installed release runs this.

`forget` may be run by any release since 0.1.0, so it imports only what they all have.
"""

import json
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from muse_agent.daemon.settings import load_settings
from muse_agent.errors import MuseError
from muse_agent.textfile import read_text

AGENT = Path(sys.executable).with_name("muse-agent")
CERTIFICATES = ("ca_file", "cert_file", "key_file")
CONNECTION = ("broker", "username", "password_file", *CERTIFICATES)
MAX_FILE_BYTES = 1 << 20
WEB_OPTIONS = re.compile(r"^[ \t]*MUSE_WEB_OPTIONS=(.*)\n?", re.M)


def replace(path: Path, content: bytes) -> None:
    """Write a whole file or nothing. It keeps its owner and rights; a new one is private."""
    path = path.resolve()
    with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as new:
        new.write(content)
    if path.exists():
        shutil.copymode(path, new.name)
        shutil.chown(new.name, path.stat().st_uid, path.stat().st_gid)
    Path(new.name).replace(path)


def with_values(text: str, table: str, keys: Sequence[str], values: dict[str, Any]) -> str | None:
    """Settings in which `values` replace the `keys` of a table, and all else is kept.

    Returns None if the table is written in a form that cannot be edited line by line.
    """
    lines, heading = text.splitlines(), re.compile(rf"\s*\[\s*{table}\s*]")
    header = next((n for n, line in enumerate(lines) if heading.match(line)), None)
    if header is None:
        lines, header = [*lines, "", f"[{table}]"], len(lines) + 1
    old = re.compile(rf"\s*({'|'.join(keys)})\s*=")
    new = [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in values.items()]
    rest = [line for line in lines[header + 1 :] if not old.match(line)]
    changed = "\n".join([*lines[: header + 1], *new, *rest, ""])
    try:
        expected = tomllib.loads(text)
        kept = {k: v for k, v in expected.get(table, {}).items() if k not in keys}
        return changed if tomllib.loads(changed) == expected | {table: kept | values} else None
    except tomllib.TOMLDecodeError:
        return None


def with_connection(text: str, connection: dict[str, str]) -> str:
    """Settings whose [mqtt] table has this connection in place of its own."""
    if changed := with_values(text, "mqtt", CONNECTION, connection):
        return changed
    raise MuseError(
        "the settings are written in a form that the installer cannot edit. "
        "Leave out --broker, and set it under [mqtt] yourself."
    )


def assignment(name: str, value: str) -> str:
    """A line for systemd's EnvironmentFile."""
    escaped = re.sub(r'(["\\$`])', r"\\\1", value)
    return f'{name}="{escaped}"'


def with_web_connection(text: str, connection: dict[str, str]) -> str:
    """web.env with this connection, as the variables that `muse-agent web` reads."""
    # 0.1.0 gave the login as options, which would win over the variables.
    text = re.sub(r'--username muse-(viewer|control) --password-file [^\s"]+ ?', "", text)
    names = tuple(f"MUSE_{key.upper()}=" for key in CONNECTION)
    lines = [line for line in text.splitlines() if not line.startswith(names)]
    lines += [assignment(f"MUSE_{key.upper()}", value) for key, value in connection.items()]
    return "\n".join([*lines, ""])


def use_broker(config: str, url: str, username: str, ca_file: str) -> None:
    """Try a broker, with the password on standard input, and store it only if it lets us in."""
    settings, secrets = Path(config, "settings.toml"), Path(config, "secrets")
    text, old = read_text(settings, MAX_FILE_BYTES), load_settings(settings).mqtt
    connection = {"broker": url} | ({"username": username} if username else {})
    if url == old.broker:
        connection |= {key: getattr(old, key) for key in CERTIFICATES if getattr(old, key)}
    # Copies, since the services cannot see into /home.
    files = {"password_file": ("broker", sys.stdin.buffer.read())} if username else {}
    if ca_file:
        files["ca_file"] = "../broker-ca.crt", Path(ca_file).read_bytes()

    with (
        tempfile.TemporaryDirectory(dir=secrets) as folder,
        tempfile.NamedTemporaryFile(dir=config) as trial,
    ):
        for key, (_, content) in files.items():
            connection[key] = f"{folder}/{key}"
            replace(Path(connection[key]), content)
        Path(trial.name).write_text(with_connection(text, connection), "utf-8")
        doctor = [AGENT, "doctor", "--config", trial.name, "broker"]
        verdict = subprocess.run(doctor, stdout=subprocess.PIPE, text=True)
    found = [line for line in verdict.stdout.splitlines() if line.startswith("FAIL")]
    for line in found or verdict.stdout.splitlines()[-1:]:
        print(line.replace(f"{trial.name}: ", ""), file=sys.stderr)
    if verdict.returncode:
        sys.exit(1)

    for key, (name, content) in files.items():
        connection[key] = str((secrets / name).resolve())
        replace(secrets / name, content)
    replace(settings, with_connection(text, connection).encode())
    if username:
        connection["password_file"] = str(secrets / "broker-web")
        replace(secrets / "broker-web", files["password_file"][1])
    web = Path(config, "web.env")
    replace(web, with_web_connection(read_text(web, MAX_FILE_BYTES), connection).encode())


def web_options(text: str) -> str:
    """The options that web.env gives to `muse-agent web`."""
    return " ".join(shlex.split(["", *WEB_OPTIONS.findall(text)][-1]))


def with_web_options(text: str, words: list[str]) -> str:
    kept = WEB_OPTIONS.sub("", text).splitlines()
    return "\n".join([*kept, assignment("MUSE_WEB_OPTIONS", " ".join(words)), ""])


def with_lan(text: str, token_file: str) -> tuple[str, list[str]]:
    """web.env with the page open to the home network, and the options that it then gives."""
    options = re.sub(r"--host[ =]\S+|--lan\b", "", web_options(text))
    if "--token-file" not in options:
        options += f" --token-file {token_file}"
    words = ["--lan", *options.split()]
    return with_web_options(text, words), words


def open_to_lan(config: str) -> None:
    web = Path(config, "web.env")
    text, options = with_lan(read_text(web, MAX_FILE_BYTES), f"{config}/secrets/web-token")
    if subprocess.run([AGENT, "web", "--print-qr", *options]).returncode:
        raise MuseError(f"the page stays as it was. Mend its options in {web}.")
    replace(web, text.encode())


def rules_by_user(text: str) -> dict[str, list[str]]:
    rules: dict[str, list[str]] = {}
    user = ""
    for line in (" ".join(line.split()) for line in text.splitlines()):
        if line.startswith("user "):
            user = line
        elif line.startswith("topic "):
            rules.setdefault(user, []).append(line)
    return rules


def upgraded_acl(installed: str, old: str, new: str) -> tuple[str, list[str]]:
    """An installed access list with the rules that `new` adds to `old`, and those left out.

    Rules are left out for a user whose rights the owner has narrowed or rewritten. A new user
    gets no rights either then, since it might undo that narrowing.
    """
    if installed == old:
        return new, []
    has, had = rules_by_user(installed), rules_by_user(old)
    narrowed = any(user in has and not set(had[user]) <= set(has[user]) for user in had)
    left_out = []
    for user, rules in rules_by_user(new).items():
        own, given = has.get(user, []), had.get(user, [])
        added = [rule for rule in rules if rule not in given + own]
        if narrowed and not given:
            left_out += [f"{user}: {rule}" for rule in added]
        elif added and set(given) <= set(own):
            installed = "\n".join([installed, "# Added by an upgrade.", user, *added, ""])
        elif own:
            left_out += [f"{user}: {rule}" for rule in added]
    return installed, left_out


def upgrade_acl(installed: str, old: str, new: str) -> None:
    before = [Path(name).read_text("utf-8", "surrogateescape") for name in (installed, old, new)]
    text, left_out = upgraded_acl(*before)
    if text != before[0]:
        replace(Path(installed), text.encode("utf-8", "surrogateescape"))
    if left_out:
        advice = f"Warning: you have narrowed the rights in {installed}. Add these new topics:"
        print(advice, *left_out, sep="\n  ", file=sys.stderr)


def wants_control(config: str, installed_acl: str, shipped_acl: str) -> None:
    """Exit with 0 if control should be turned on without being asked for, and else with 1.

    It should if the owner has not decided, and our access list guards the agent's broker whole.
    """
    settings = Path(config, "settings.toml")
    decided = "control" in tomllib.loads(read_text(settings, MAX_FILE_BYTES)).get("remote", {})
    is_ours = load_settings(settings).mqtt.password_file == f"{config}/secrets/muse-agent"
    has, needs = (
        rules_by_user(Path(name).read_text("utf-8", "surrogateescape"))
        for name in (installed_acl, shipped_acl)
    )
    whole = all(set(rules) <= set(has.get(user, [])) for user, rules in needs.items())
    sys.exit(0 if is_ours and whole and not decided else 1)


def with_web_control(text: str) -> str:
    """web.env with --control. A page that logs in as our read-only user becomes muse-control."""
    text = text.replace("muse-viewer", "muse-control")
    words = [word for word in web_options(text).split() if word != "--control"]
    return with_web_options(text, [*words, "--control"])


def turn_on_control(config: str) -> None:
    settings, web = Path(config, "settings.toml"), Path(config, "web.env")
    text = with_values(
        read_text(settings, MAX_FILE_BYTES), "remote", ["control"], {"control": True}
    )
    if text is None:
        raise MuseError(
            "the settings are written in a form that the installer cannot edit. "
            f"Set control = true under [remote] yourself, and add --control in {web}."
        )
    replace(web, with_web_control(read_text(web, MAX_FILE_BYTES)).encode())
    replace(settings, text.encode())


def forget(settings_file: str, *own_broker: str) -> None:
    """Clear what each headband has left on the broker in the settings, and on `own_broker`."""
    settings = load_settings(settings_file)
    mqtt = settings.mqtt
    in_use = [f"--{k.replace('_', '-')}={v}" for k in CONNECTION if (v := getattr(mqtt, k))]
    prefixes = [f"--prefix={mqtt.prefix}"]
    prefixes += [f"--discovery-prefix={settings.home_assistant.discovery_prefix}"]
    brokers = [in_use] if set(own_broker) <= set(in_use) else [in_use, list(own_broker)]
    for options in brokers:
        for headband in settings.headbands:
            command = [AGENT, "forget", *options, *prefixes, "--", headband.id]
            done = subprocess.run(command, capture_output=True, text=True)
            if done.returncode and "holds nothing" not in done.stderr:
                cause = done.stderr.strip().removeprefix("Error: ")
                print(f"Warning: {headband.id} may stay on its broker: {cause}", file=sys.stderr)


if __name__ == "__main__":
    jobs = {"broker": use_broker, "lan": open_to_lan, "acl": upgrade_acl, "forget": forget}
    jobs |= {"wants-control": wants_control, "control": turn_on_control}
    try:
        jobs[sys.argv[1]](*sys.argv[2:])
    except (MuseError, OSError, ValueError) as error:
        sys.exit(f"Error: {error}")
