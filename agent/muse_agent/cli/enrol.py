"""`muse-agent enrol`."""

import logging
import os
import signal
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from muse_agent.cli.broker_options import broker_options, valid_id
from muse_agent.cli.file_options import hint_options, muse_montage_option
from muse_agent.enrolment.steps import GESTURES, PLANS
from muse_agent.errors import MuseError, printable

if TYPE_CHECKING:
    from muse_agent.messages.control import StepName, Verdict
    from muse_agent.mqtt.settings import BrokerSettings
    from muse_agent.profile import Profile
    from muse_agent.recordings import Recording
    from muse_agent.recordings.hints import Hints
    from muse_agent.samples import Floats

log = logging.getLogger(__name__)

_FILES: "dict[StepName, str]" = {
    "eyes_open": "A recording with open eyes, of 30 s or more.",
    "eyes_closed": "A recording with closed eyes, of 30 s or more.",
    "clench": "A recording with five or more clenches.",
    "bite": "A recording with five or more bites.",
    "eyebrow_raise": "A recording with five or more eyebrow raises.",
    "background": "A minute or more of ordinary activity, with open eyes and no gestures.",
}
_MAX_MINUTES = 30
_KEYS = {b"s": "skip", b"r": "repeat"}
_COLOURS = {"dependable": "green", "try_again": "yellow", "not_for_you": "red"}


def _file_options(command: Callable[..., None]) -> Callable[..., None]:
    for step, help in reversed(_FILES.items()):
        flag = f"--{step.replace('_', '-')}"
        command = click.option(flag, type=Path, metavar="FILE", help=help)(command)
    return command


@click.command("enrol")
@click.argument("what", type=click.Choice([*PLANS, "cancel", "reset"]), required=False)
@click.option("--id", metavar="ID", callback=valid_id, help="Needed with several headbands.")
@click.option("--sound/--no-sound", "audible", default=True, help="Tones that mark the steps.")
@click.option("-o", "--output", type=Path, metavar="FILE", help="Write a profile from recordings.")
@_file_options
@muse_montage_option
@hint_options
@broker_options()
def command(
    what: str | None,
    id: str | None,
    audible: bool,
    output: Path | None,
    muse_montage: bool,
    hints: "Hints",
    broker: "BrokerSettings",
    **files: Any,
) -> None:
    """Fit eyes and gestures to you, and find out which you can rely on.

    Wear the headband while the agent runs, and follow the steps for about three minutes. Name one
    part to do only that, or 'reset' to return to the defaults. The agent needs control = true.

    With -o, the profile is made from recordings instead, and no agent is needed. If FILE is a
    profile already, it keeps the parts for which you give no recording.
    """
    paths = {step: files[step] for step in _FILES if files[step]}
    if output is None and not paths:
        _guide(broker, id, what or "all", audible)
        return
    if output is None:
        raise click.UsageError("recordings need -o, with the file to write the profile to.")
    if what or id:
        raise click.UsageError(f"{what or '--id'} is for a running agent, and -o for recordings.")
    if ("eyes_open" in paths) != ("eyes_closed" in paths):
        raise click.UsageError("give both --eyes-open and --eyes-closed, or neither.")
    if not paths.keys() - {"background"}:
        raise click.UsageError("give --eyes-open and --eyes-closed, or a gesture's recording.")
    _from_recordings(paths, output, muse_montage, hints)


def _guide(broker: "BrokerSettings", id: str | None, what: str, audible: bool) -> None:
    from muse_agent.check.set_up import RemoteSetUp, narrate
    from muse_agent.mqtt.client import connected

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with connected(broker, "enrol") as client:
        set_up = RemoteSetUp(client, id)
        if what in PLANS:
            click.echo("Type s and Enter to skip a step, or r to repeat it. Ctrl-C cancels.")
            threading.Thread(target=_pass_keys_on, args=[set_up.send], daemon=True).start()
        try:
            report = narrate(set_up.run(what), click.echo, audible)
        except KeyboardInterrupt:
            set_up.send("cancel")
            raise
    if what in PLANS and report.outcome != "finished":
        ending = "was cancelled" if report.outcome == "cancelled" else "did not finish"
        raise MuseError(f"the set-up {ending}. {report.note or 'The agent has restarted.'}")
    _print_verdicts(report.verdicts)
    if report.note:
        click.echo(printable(report.note))


def _pass_keys_on(send: Callable[[str], None]) -> None:
    # A thread that waits in sys.stdin would hold its lock while the interpreter exits.
    with suppress(OSError):
        while typed := os.read(0, 64):
            if word := _KEYS.get(typed.strip().lower()):
                send(word)


def _from_recordings(
    paths: "dict[StepName, Path]", output: Path, muse_montage: bool, hints: "Hints"
) -> None:
    from muse_agent.enrolment.fitting import fit_profile
    from muse_agent.profile import Profile
    from muse_agent.profile.file import write_profile
    from muse_agent.recordings import open_recording
    from muse_agent.samples import CHANNELS

    old = _existing_profile(output)
    recordings = {
        step: open_recording(path, CHANNELS, muse_montage, hints) for step, path in paths.items()
    }
    new = fit_profile({step: _signal_uv(recording) for step, recording in recordings.items()})
    profile = Profile(eyes=new.eyes or old.eyes, gestures=old.gestures | new.gestures)
    write_profile(output, profile)
    _print_verdicts(profile.verdicts)
    if kept := [name for name in old.parts if name not in new.parts]:
        click.echo(f"Kept from the earlier profile: {', '.join(kept)}.")
    click.echo(f"Wrote {output}. Name it as 'profile' under [[headband]], or in replay --profile.")


def _existing_profile(path: Path) -> "Profile":
    """Refuses a file that is not a profile, so that a slip with -o cannot cost a recording."""
    from muse_agent.profile import Profile
    from muse_agent.profile.file import ProfileError, read_profile

    if not path.exists() or (path.is_file() and not path.stat().st_size):
        return Profile()
    try:
        return read_profile(path)
    except ProfileError:
        raise MuseError(
            f"{path} exists, and is not a profile that can be read. Remove it, or give -o another."
        ) from None


def _signal_uv(recording: "Recording") -> "Floats":
    from muse_agent.enrolment.stretch import Stretch
    from muse_agent.samples import RATE_HZ

    stretch, most = Stretch(), _MAX_MINUTES * 60 * RATE_HZ
    for chunk in recording.chunks():
        stretch.add(chunk)
        if stretch.n_samples > most:
            log.warning("%s: only the first %d minutes are used", recording.path, _MAX_MINUTES)
            break
    return stretch.uv[:, :most]


def _print_verdicts(verdicts: "Mapping[str, Verdict]") -> None:
    for name in ("eyes", *GESTURES):
        click.echo(f"{name.replace('_', ' ').capitalize() + ':':15}", nl=False)
        if found := verdicts.get(name):
            words = found.verdict.replace("_", " ")
            click.secho(words, fg=_COLOURS[found.verdict], bold=True, nl=False)
            click.echo(f". {printable(found.reason)}" if found.reason else "")
        else:
            click.echo("not set up, so the defaults apply")
