"""One headband's path from packets to topics, with its own model and broker connection."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from muse_agent import __version__
from muse_agent.bluetooth.link import Radio, defect
from muse_agent.bluetooth.stream import LinkRequest, PacketStream
from muse_agent.daemon.batching import Forecast
from muse_agent.daemon.extras import optional_outputs, recorder_for
from muse_agent.daemon.loss import LossWatch
from muse_agent.daemon.settings import HeadbandSettings, Settings
from muse_agent.errors import ModelError, SettingsError
from muse_agent.messages import Gesture, Link, Message, State, Status, Wearing, encode
from muse_agent.model.runner import Model
from muse_agent.mqtt.client import Broker
from muse_agent.outputs.base import Output
from muse_agent.packet_pipeline import PacketPipeline
from muse_agent.pipeline import Pipeline
from muse_agent.processors.pulse import PulseProcessor
from muse_agent.processors.wearing import SHORTEST_S
from muse_agent.protocol.packets import BREAK, Packet
from muse_agent.remote.model_store import ModelStore
from muse_agent.remote.server import Remote
from muse_agent.samples import CHANNELS, Chunk, Floats, Sensor
from muse_agent.trouble_log import TroubleLog

log = logging.getLogger(__name__)

# Counters alone renew the status this often, and an unchanged one is repeated now and then.
_COUNTERS_EVERY_S, _STATUS_EVERY_S = 10.0, 60.0
_CLOCK_STEP_S = 0.25
_DEFECT_SHOWN_S = 600.0
# Viewers of raw EEG get it packet by packet, at some cost in CPU.
_LIVE_BATCH_SAMPLES = 12


class Agent:
    """Build it on the loop. Raises SettingsError for what a restart would not mend.

    Attributes:
        summary: The link and any problem, in one line.
        forecast: Until when this headband's packets may wait.
    """

    def __init__(self, settings: Settings, headband: HeadbandSettings, radio: Radio) -> None:
        self.id = id = headband.id
        self.summary = f"{id}: starting"
        self._topic = f"{settings.mqtt.prefix}/{id}"
        self._store = ModelStore(settings.models_directory(id), headband.model)
        self._pipeline = Pipeline(
            _first_model(self._store), id, settings.engine, headband.sensitivity
        )
        self._pipeline.wall_offset_s = time.time() - time.monotonic()
        raw_viewers = settings.lsl.enabled or settings.osc.enabled
        on_motion = self._on_motion if raw_viewers else None
        self._packets = PacketPipeline(self._pipeline, headband.motion, headband.pulse, on_motion)
        self._decoder = self._packets.decoder
        self._broker = broker = Broker(
            settings.mqtt,
            settings.mqtt.agent_client_id(id, several=len(settings.headbands) > 1),
            f"{self._topic}/availability",
            on_change=self._on_broker,
            on_delivery=self._on_delivery,
            loop=asyncio.get_running_loop(),
        )
        for name in "state", "status", "gesture", "wearing":
            broker.watch(f"{self._topic}/{name}")
        # A pulse is only read from a still head.
        motion = raw_viewers or headband.motion or headband.pulse
        self._stream = PacketStream(
            radio,
            LinkRequest(
                headband.device,
                headband.adapter,
                headband.preset,
                motion=motion,
                pulse=headband.pulse,
            ),
            settings.bluetooth,
            name=id,
            on_packet=self._on_packet,
            samples=self._useful_samples,
            on_change=self._report,
        )
        remote = Remote(
            id,
            broker,
            settings.mqtt.prefix,
            self._store,
            self._swap_model,
            raw_stream=settings.remote.raw_stream,
            install_models=settings.remote.install_models,
        )
        extras = optional_outputs(settings, headband, broker, lambda: self._pipeline.wall_offset_s)
        self._outputs: list[Output] = [remote, *extras]
        self._recorder = recorder_for(settings, id, broker, self._header, self._samples)
        if raw_viewers or settings.remote.raw_stream:
            self._packets.on_chunk = self._on_chunk
        if raw_viewers:
            self._packets.batch_samples = _LIVE_BATCH_SAMPLES
        self.forecast = Forecast()
        # These two pass on the time at which each packet came.
        self._may_doze = not (raw_viewers or self._recorder)
        self._status: Status | None = None
        self._reported_s = self._defect_s = 0.0
        self._model_problem: str | None = None
        self._defect: str | None = None
        self._trouble_log = TroubleLog(log, id)
        self._loss = LossWatch()
        self._wearing: Wearing | None = None
        self._stopped = False

    @property
    def stuck(self) -> bool:
        return self._stream.stuck

    async def run(self) -> None:
        """Work until cancelled; then halt the headband, and leave the broker in good order."""
        log.info("%s: running the model %r", self.id, self._pipeline.model.manifest.name)
        self._broker.start()
        try:
            await self._stream.run()
        finally:
            self._stopped = True
            self._publish_all(self._pipeline.finish(SHORTEST_S))
            self._report()
            self._each(lambda output: output.close())
            await asyncio.to_thread(self._broker.stop)
            if self._recorder:
                await self._recorder.close()

    def tick(self) -> None:
        """The slow chores. Call it every few seconds."""
        self._follow_clock()
        self._trouble_log.catch_up()
        self._publish_all(self._pipeline.wait(time.monotonic()))
        if self._recorder:
            self._recorder.flush()
        if self._defect and time.monotonic() - self._defect_s > _DEFECT_SHOWN_S:
            self._defect = None
        self._report()

    async def reload_model(self) -> None:
        """Read the model again. If that fails, the running one stays, and the status says so."""
        try:
            self._swap_model(await asyncio.to_thread(self._store.load))
            log.info("%s: reloaded the model %r", self.id, self._pipeline.model.manifest.name)
        except ModelError as error:
            self._model_problem = f"the old model stays, as the new one was refused: {error}"
            log.warning("%s: %s", self.id, self._model_problem)
            self._report()

    def _swap_model(self, model: Model) -> None:
        self._pipeline.set_model(model)
        self._model_problem = None
        if self._recorder:
            self._recorder.note("model", model=model.manifest.name)
        # In this order: Home Assistant must know the new labels first.
        self._report()
        self._publish(self._pipeline.state())

    def _on_packet(self, packet: Packet) -> None:
        """Runs in bleak's callback. Most packets only join a list; a hop takes under 1 ms."""
        if self._recorder:
            self._recorder.add(packet)
        try:
            messages = self._packets.feed(packet)
        except Exception as error:
            self._decoder.damaged_packets += 1
            self._note_defect(error)
            messages = self._pipeline.interrupt()
        if messages:
            self._publish_all(messages)
            self._follow_clock()
        if packet.uuid == BREAK:
            self._loss.restart(*self._decoder.timeline.loss_counts)
            self.forecast.reset()
        elif messages and self._may_doze and packet.time_s:
            position = self._pipeline.received + self._decoder.timeline.lost_samples
            self.forecast.update(packet.time_s, position, self._pipeline.samples_needed)

    def _publish_all(self, messages: Iterable[Message]) -> None:
        for message in messages:
            self._publish(message)

    def _publish(self, message: Message) -> None:
        if isinstance(message, Wearing):
            self._wearing = message
        self._send(message)
        self._each(lambda output: output.on_message(message))

    def _send(self, message: Message) -> None:
        topic = f"{self._topic}/{message.topic_name}"
        if not isinstance(message, State | Status | Wearing):
            self._broker.publish(topic, encode(message), qos=int(isinstance(message, Gesture)))
        elif self._broker.connected:
            self._broker.publish(topic, encode(message), retain=True, qos=1)

    def _on_chunk(self, chunk: Chunk, sample: int) -> None:
        stamped = replace(chunk, time_s=self._unix_s(chunk.time_s))
        self._each(lambda output: output.on_chunk(stamped, sample))

    def _on_motion(self, sensor: Sensor, values: Floats, time_s: float | None) -> None:
        self._each(lambda output: output.on_motion(sensor, values, self._unix_s(time_s)))

    def _each(self, call: Callable[[Output], None]) -> None:
        """One output's failure must not cost the others, or the predictions."""
        for output in self._outputs:
            try:
                call(output)
            except Exception as error:
                self._note_defect(error)

    def _note_defect(self, error: Exception) -> None:
        if not self._defect:
            self._defect = defect(error)
            log.error("%s: %s", self.id, self._defect, exc_info=error)
        self._defect_s = time.monotonic()

    def _on_broker(self) -> None:
        broker = self._broker
        if broker.connected:
            self._each(lambda output: output.on_connect())
            self._report(force=True)
            self._publish(self._pipeline.state())
            if self._wearing:
                self._send(self._wearing)
        elif broker.problem:
            self._trouble_log.trouble(broker.problem)

    def _on_delivery(self) -> None:
        broker = self._broker
        if broker.denied:
            self._trouble_log.trouble(broker.denied)
        elif broker.connected:
            self._trouble_log.working(f"publishing to {self._topic}/# on {broker.settings.address}")
        self._report()

    def _unix_s(self, time_s: float | None) -> float | None:
        return None if time_s is None else time_s + self._pipeline.wall_offset_s

    def _follow_clock(self) -> None:
        """The wall clock only labels messages, so a step of it disturbs nothing else."""
        offset_s = time.time() - time.monotonic()
        step_s = offset_s - self._pipeline.wall_offset_s
        # Read twice, since a pause between the two clocks looks like a step.
        if abs(step_s) > _CLOCK_STEP_S and abs(time.time() - time.monotonic() - offset_s) < 0.01:
            self._pipeline.wall_offset_s = offset_s
            log.info("%s: the system clock jumped by %+.1f s; times follow it", self.id, step_s)
            if self._recorder:
                self._recorder.set_clock(offset_s)

    def _header(self) -> dict[str, Any]:
        return self._stream.header() | {"model": self._pipeline.model.manifest.name}

    def _samples(self) -> int:
        return self._decoder.timeline.samples

    def _useful_samples(self) -> int:
        """Stands still when a channel that the model reads falls silent, so that we reconnect."""
        timeline, read = self._decoder.timeline, self._pipeline.model.manifest.channels
        return timeline.samples - max(timeline.missing[CHANNELS.index(name)] for name in read)

    def _report(self, force: bool = False) -> None:
        self._pipeline.find(PulseProcessor).problem = self._stream.pulse_problem
        status, old = self._current_status(), self._status
        trouble = status.problem or self._broker.problem
        self.summary = f"{self.id}: {status.link}" + (f"; {trouble}" if trouble else "")
        age_s = time.monotonic() - self._reported_s
        if (
            force
            or old is None
            or _news(status) != _news(old)
            or age_s >= (_STATUS_EVERY_S if status == old else _COUNTERS_EVERY_S)
        ):
            self._status, self._reported_s = status, time.monotonic()
            self._publish(status)

    def _current_status(self) -> Status:
        stream, decoder, manifest = self._stream, self._decoder, self._pipeline.model.manifest
        link: Link = "stopped" if self._stopped else stream.link
        self._loss.update(*decoder.timeline.loss_counts)
        problems = [stream.problem, self._loss.problem, self._model_problem, self._defect]
        problems += [self._broker.denied, self._recorder.problem if self._recorder else None]
        battery = decoder.battery_percent
        return Status(
            id=self.id,
            link=link,
            problem=None if self._stopped else " Also, ".join(filter(None, problems)) or None,
            headband=stream.headband.name if stream.headband else None,
            firmware=stream.firmware,
            battery_percent=None if battery is None else round(battery, 1),
            loss_percent=self._loss.percent,
            gaps=decoder.timeline.gaps,
            damaged_packets=decoder.damaged_packets,
            dropped_messages=self._broker.dropped,
            reconnects=max(stream.connections - 1, 0),
            version=__version__,
            model=manifest.name,
            labels=list(manifest.labels),
            channels=list(manifest.channels),
        )


def _news(status: Status) -> tuple[object, ...]:
    """What is published the moment it changes."""
    has_battery = status.battery_percent is not None
    return status.link, status.problem, status.model, status.labels, status.channels, has_battery


def _first_model(store: ModelStore) -> Model:
    try:
        model = store.load()
    except ModelError as error:
        raise SettingsError(str(error)) from None
    if absent := [name for name in model.manifest.channels if name not in CHANNELS]:
        raise SettingsError(
            f"the model reads {', '.join(absent[:8])}, which a Muse does not have. "
            "Train it on the Muse's channels."
        )
    return model
