"""`muse-agent replay`."""

import logging
import math
import sys
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from muse_agent.cli.broker_options import broker_options, valid_id
from muse_agent.cli.file_options import hint_options, muse_montage_option
from muse_agent.errors import ModelError
from muse_agent.messages import SignalMessage, encode
from muse_agent.messages.topics import topic_of

if TYPE_CHECKING:
    from muse_agent.dsp.iir import Engine
    from muse_agent.model.runner import Model
    from muse_agent.mqtt.settings import BrokerSettings
    from muse_agent.processors.base import Processor
    from muse_agent.profile import Profile
    from muse_agent.recordings.hints import Hints
    from muse_agent.recordings.replay import Replay

log = logging.getLogger(__name__)

_SLOWEST = 0.01
# Messages that may be on their way before we wait for the broker.
_IN_FLIGHT = 200


@click.command("replay")
@click.argument("file", type=Path)
@click.option("--model", type=Path, metavar="FILE", help="[default: the bundled eyes model]")
@click.option(
    "--add-model",
    "further",
    type=Path,
    metavar="FILE",
    multiple=True,
    help="Run this model too, named after its file. Repeat it for up to eight.",
)
@click.option(
    "--profile",
    type=Path,
    metavar="FILE",
    help="The wearer's profile.  [default: the one that a capture notes, else none]",
)
@click.option("--feedback", is_flag=True, help="Treat the whole file as a feedback sitting.")
@click.option(
    "--speed",
    type=float,
    metavar="N",
    help="Times real time; 0 for as fast as possible.  [default: 1 with --broker, else 0]",
)
@click.option(
    "--id", default="replay", show_default=True, callback=valid_id, help="The headband's id."
)
@click.option(
    "--engine",
    type=click.Choice(["float", "q31"]),
    default="float",
    show_default=True,
    help="The filter's arithmetic.",
)
@click.option(
    "--sensitivity",
    type=float,
    default=1.0,
    metavar="N",
    help="How readily gestures fire, from 0.25 to 4.  [default: 1]",
)
@muse_montage_option
@hint_options
@broker_options(optional=True)
def command(
    file: Path,
    model: Path | None,
    further: tuple[Path, ...],
    profile: Path | None,
    feedback: bool,
    speed: float | None,
    id: str,
    engine: "Engine",
    sensitivity: float,
    muse_montage: bool,
    hints: "Hints",
    broker: "BrokerSettings | None",
) -> None:
    """Run a recording or a capture through the pipeline.

    Prints every message as a line of JSON, or publishes it with --broker. A capture also gives
    motion, and pulse if it has optical packets. A trial model answers the file's markers. The
    summary of the wearing comes last. FILE may also be a folder of the recorder's captures.
    """
    from muse_agent.model.runner import load_model
    from muse_agent.pipeline import Pipeline
    from muse_agent.processors.feedback import FeedbackProcessor
    from muse_agent.recordings import open_recording
    from muse_agent.recordings.replay import Replay

    if speed and not speed >= _SLOWEST:
        raise click.BadParameter(f"give 0, or at least {_SLOWEST}.", param_hint="--speed")
    if not 0.25 <= sensitivity <= 4:
        raise click.BadParameter("give 0.25 to 4.", param_hint="--sensitivity")
    classifier = load_model(model)
    wearer = _profile_or_defaults(profile) if profile else None
    models = _further_models(further, in_topics=broker is not None)

    def prepare(pipeline: Pipeline) -> None:
        for name, each in models.items():
            try:
                pipeline.set_model(each, name)
            except ModelError as error:
                raise ModelError(f"--add-model {name}: {error}") from None
        pipeline.on_error = _Failures()
        if feedback:
            pipeline.find(FeedbackProcessor).start(length_s=None, new_baseline=False)

    prepare(probe := Pipeline(classifier, id))
    recording = open_recording(file, probe.channels, muse_montage, hints)
    replay = Replay(recording, classifier, id, engine, sensitivity, prepare, wearer)
    if speed is None:
        speed = 1.0 if broker else 0.0
    messages = _paced(replay, recording.rate_hz * (speed or math.inf))
    if broker:
        count = _publish(messages, replay, broker, id)
        log.info("Published %d messages under %s/%s", count, broker.prefix, id)
    else:
        count = _print(messages, flush=bool(speed))
    if not count:
        log.warning("%s holds too little EEG for a single message", file)


def _further_models(paths: tuple[Path, ...], in_topics: bool) -> dict[str, "Model"]:
    from muse_agent.model.runner import load_model
    from muse_agent.mqtt.names import check_id
    from muse_agent.remote.commands import MAX_FURTHER_MODELS

    if len(paths) > MAX_FURTHER_MODELS or len({path.stem for path in paths}) < len(paths):
        raise click.BadParameter(
            f"give at most {MAX_FURTHER_MODELS} files, each with a name of its own.",
            param_hint="--add-model",
        )
    for path in paths if in_topics else ():
        check_id(path.stem, "file name")
    return {path.stem: load_model(path) for path in paths}


class _Failures(set[str]):
    """A further model that fails is named once, and the others go on, as they do live."""

    def __call__(self, processor: "Processor", error: Exception) -> None:
        name = getattr(processor, "name", None)
        if name is None:
            raise error
        if name not in self:
            self.add(name)
            log.warning("The model '%s' failed to run (%s). Export it again.", name, error)


def _profile_or_defaults(path: Path) -> "Profile":
    """Passes over a damaged profile as the daemon does. A wrong path is still an error."""
    from muse_agent.profile import Profile
    from muse_agent.profile.file import ProfileError, read_profile

    try:
        return read_profile(path)
    except ProfileError as error:
        if not path.is_file():
            raise
        log.warning("The defaults are used, since %s", error)
        return Profile()


def _paced(messages: Iterable[SignalMessage], samples_per_s: float) -> Iterator[SignalMessage]:
    """Yield the messages at the given pace. Gaps are skipped, since one may last all night."""
    start_s = None
    for message in messages:
        due_s, now_s = message.sample / samples_per_s, time.monotonic()
        if start_s is None:
            start_s = now_s - due_s
        if start_s + due_s > now_s:
            time.sleep(start_s + due_s - now_s)
        yield message


def _print(messages: Iterable[SignalMessage], flush: bool) -> int:
    count, out = 0, sys.stdout.buffer
    for message in messages:
        out.write(encode(message) + b"\n")
        count += 1
        if flush:
            out.flush()
    out.flush()
    return count


def _publish(
    messages: Iterable[SignalMessage], replay: "Replay", settings: "BrokerSettings", id: str
) -> int:
    """Unlike the daemon, a replay can wait for a slow broker, so it drops nothing."""
    from muse_agent.mqtt import problems
    from muse_agent.mqtt.client import Broker, BrokerError, client_id

    topic = f"{settings.prefix}/{id}"
    broker = Broker(settings, client_id("replay"), f"{topic}/availability")

    def send(message: SignalMessage) -> bool:
        retain = topic_of(message).retain
        return broker.publish(f"{topic}/{message.topic_name}", encode(message), retain, qos=1)

    def require(delivered: bool) -> None:
        if not delivered:
            raise BrokerError(broker.problem or problems.lost(settings.address))

    count = 0
    broker.start()
    try:
        broker.wait_connected()
        # The broker answers this only after `online` has gone out.
        require(broker.flush())
        for count, message in enumerate(messages, 1):
            require(send(message) and (count % _IN_FLIGHT != 0 or broker.flush()))
        require(broker.flush())
    finally:
        for message in replay.end():
            send(message)
        broker.stop()
    return count
