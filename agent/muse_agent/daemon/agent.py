"""One headband's path from packets to outputs, with its own models and broker connection."""

import asyncio
import logging
import math
import os
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from muse_agent.bluetooth.link import Radio
from muse_agent.bluetooth.stream import LinkRequest, PacketStream
from muse_agent.daemon.batching import Forecast
from muse_agent.daemon.clock import WallClock
from muse_agent.daemon.control.commands import Control, FormerControl
from muse_agent.daemon.control.set_up import SetUp
from muse_agent.daemon.extras import optional_outputs, recorder_for
from muse_agent.daemon.health import Health
from muse_agent.daemon.markers import MarkerInbox
from muse_agent.daemon.models import Models, load_main
from muse_agent.daemon.settings import HeadbandSettings, Settings
from muse_agent.daemon.sittings import Sittings
from muse_agent.messages import FurtherState, Message
from muse_agent.mqtt.client import Broker
from muse_agent.outputs.base import Output
from muse_agent.outputs.mqtt import Mqtt
from muse_agent.packet_pipeline import PacketPipeline
from muse_agent.pipeline import Pipeline
from muse_agent.processors.base import Marker, Processor
from muse_agent.processors.models import ModelProcessor
from muse_agent.processors.pulse import PulseProcessor
from muse_agent.processors.wearing import SHORTEST_S
from muse_agent.profile.file import ProfileStore
from muse_agent.protocol.packets import BREAK, Packet
from muse_agent.remote.server import Remote
from muse_agent.samples import AUX, CHANNELS, Chunk, Floats, Sensor
from muse_agent.trouble_log import TroubleLog

log = logging.getLogger(__name__)

# Viewers of raw EEG get it packet by packet, at some cost in CPU.
_LIVE_BATCH_SAMPLES = 12


class Agent:
    """One headband's agent. Build it on the event loop. Raises SettingsError for bad settings.

    Attributes:
        forecast: Predicts how long this headband's packets may wait in their socket.
    """

    def __init__(self, settings: Settings, headband: HeadbandSettings, radio: Radio) -> None:
        self.id = id = headband.id
        self.topic = f"{settings.mqtt.prefix}/{id}"
        self.forecast, self._clock, self._trouble_log = Forecast(), WallClock(), TroubleLog(log, id)
        self._raw_viewers = raw_viewers = settings.lsl.enabled or settings.osc.enabled

        stores = settings.model_stores(headband)
        self.pipeline = Pipeline(load_main(stores), id, settings.engine, headband.sensitivity)
        self.pipeline.wall_offset_s, self.pipeline.on_error = self._clock.offset_s, self._on_error
        self.models = Models(self.pipeline, stores, headband, self._on_models)
        on_motion = self._on_motion if raw_viewers else None
        self._packets = PacketPipeline(self.pipeline, headband.motion, headband.pulse, on_motion)
        if raw_viewers or settings.remote.raw_stream:
            self._packets.on_chunk = self._on_chunk
        if raw_viewers:
            self._packets.batch_samples = _LIVE_BATCH_SAMPLES

        self.broker = broker = Broker(
            settings.mqtt,
            settings.mqtt.agent_client_id(id, several=len(settings.headbands) > 1),
            f"{self.topic}/availability",
            on_change=self._on_broker,
            on_delivery=self._on_delivery,
            loop=asyncio.get_running_loop(),
        )
        # A pulse is only read from a still head, so it needs the motion sensors too.
        motion = raw_viewers or headband.motion or headband.pulse
        self.stream = PacketStream(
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
            on_change=self.report,
        )
        self._always_aux = headband.aux
        self._follow_aux()
        self.health = Health(self._packets, self.stream, broker, self.models)
        self.markers = MarkerInbox(self._packets, self._on_marker)
        broker.subscribe(f"{self.topic}/marker", self.markers.on_mqtt)

        timeline = self._packets.decoder.timeline
        self.recorder = recorder_for(settings, id, self._header, lambda: timeline.samples)
        self.sittings = Sittings(self.pipeline, settings.baseline_path(id), self.publish)
        self.outputs: list[Output] = [
            Mqtt(broker, id),
            Remote(
                id,
                broker,
                settings.mqtt.prefix,
                stores,
                self.models.swap,
                raw_stream=settings.remote.raw_stream,
                install_models=settings.remote.install_models,
            ),
            self.sittings,
            *optional_outputs(
                settings, headband, broker, lambda: self.pipeline.wall_offset_s, self.markers.take
            ),
            *([self.recorder] if self.recorder else []),
        ]
        profiles = ProfileStore(settings.state_directory / "profiles", id, headband.profile)
        self.set_up = SetUp(self, profiles, announce=settings.remote.control)
        self.outputs.append(self.set_up)
        switches = settings.state_directory / "controls" / f"{id}.json"
        if settings.remote.control:
            self.outputs.append(Control(self, switches))
        elif os.access(switches, os.F_OK):
            self.outputs.append(FormerControl(self))
        self._wanting_packets = [output for output in self.outputs if output.wants_packets]

    async def run(self) -> None:
        """Work until cancelled; then halt the headband, and leave the broker in good order."""
        log.info("%s: running the model %r", self.id, self.pipeline.model.manifest.name)
        self.broker.start()
        try:
            async with asyncio.TaskGroup() as tasks:
                for output in self.outputs:
                    tasks.create_task(output.run())
                await self.stream.run()
        finally:
            self.health.stopped = True
            self.publish(*self.pipeline.finish(SHORTEST_S))
            self.report()
            self._each(lambda output: output.close())
            await asyncio.to_thread(self.broker.stop)
            await asyncio.gather(*(output.wait_closed() for output in self.outputs))

    def tick(self) -> None:
        """The slow chores. Call it every few seconds."""
        self._follow_clock()
        self._trouble_log.catch_up()
        self.publish(*self.pipeline.wait(time.monotonic()))
        self._each(lambda output: output.tick())
        self.report()

    def publish(self, *messages: Message) -> None:
        """Hand messages to every output."""
        for message in messages:
            self._each(lambda output: output.on_message(message))  # noqa: B023

    def report(self, force: bool = False) -> None:
        """Publish the status, if it is due."""
        self.pipeline.find(PulseProcessor).problem = self.stream.pulse_problem
        if status := self.health.due((output.problem for output in self.outputs), force):
            self.publish(status)

    def _on_packet(self, packet: Packet) -> None:
        """Runs in bleak's callback. Most packets only join a list; a hop takes under 1 ms."""
        timeline = self._packets.decoder.timeline
        self._each(lambda output: output.on_packet(packet), self._wanting_packets)
        try:
            messages = self._packets.feed(packet)
        except Exception as error:
            self._packets.decoder.damaged_packets += 1
            self.health.note_defect(error)
            messages = self.pipeline.interrupt()
        if messages:
            self.publish(*messages)
            self._follow_clock()
        if packet.uuid == BREAK:
            self.health.loss.restart(*timeline.loss_counts)
            self.forecast.reset()
        elif messages and packet.time_s and not self._needs_arrival_times():
            position = self.pipeline.received + timeline.lost_samples
            self.forecast.update(packet.time_s, position, self.pipeline.samples_needed)

    def _needs_arrival_times(self) -> bool:
        """Whether anything relies on when each packet came, which batching would blur."""
        trials = any(each.model.manifest.trial for each in self.pipeline.models.values())
        return trials or self._raw_viewers or bool(self._wanting_packets)

    def _on_chunk(self, chunk: Chunk, sample: int) -> None:
        stamped = replace(chunk, time_s=self._unix_s(chunk.time_s))
        self._each(lambda output: output.on_chunk(stamped, sample))

    def _on_motion(self, sensor: Sensor, values: Floats, time_s: float | None) -> None:
        self._each(lambda output: output.on_motion(sensor, values, self._unix_s(time_s)))

    def _on_marker(self, marker: Marker) -> None:
        self._each(lambda output: output.on_marker(marker))
        self.publish(*self._packets.mark(marker))

    def _on_models(self, messages: list[Message]) -> None:
        self._follow_aux()
        # The status comes first, because Home Assistant must know a label before it sees it.
        self.report()
        self.publish(*(m for m in messages if self._is_running(m)))

    def _follow_aux(self) -> None:
        """The auxiliary input costs radio time, so it is on only while something needs it."""
        self._packets.decoder.aux = self._always_aux or AUX in self.pipeline.channels
        self.stream.request_aux(self._packets.decoder.aux)

    def _is_running(self, message: Message) -> bool:
        """False for the last state of a model that was removed, whose topic has been cleared."""
        return not isinstance(message, FurtherState) or message.model in self.models.names

    def _on_error(self, processor: Processor, error: Exception) -> None:
        if isinstance(processor, ModelProcessor) and processor.name:
            self.models.note_failure(processor.name, error)
        else:
            self.health.note_defect(error)

    def _each(self, call: Callable[[Output], None], some: Iterable[Output] | None = None) -> None:
        """Call each output, so that one's failure stops neither the others nor the predictions."""
        for output in self.outputs if some is None else some:
            try:
                call(output)
            except Exception as error:
                self.health.note_defect(error)

    def _on_broker(self) -> None:
        if self.broker.connected:
            self._each(lambda output: output.on_connect())
            self.report(force=True)
            self._publish_states()
        elif self.broker.problem:
            self._trouble_log.trouble(self.broker.problem)

    def _on_delivery(self) -> None:
        broker = self.broker
        if broker.denied:
            self._trouble_log.trouble(broker.denied)
        elif broker.connected:
            self._trouble_log.working(f"publishing to {self.topic}/# on {broker.settings.address}")
        self.report()

    def _publish_states(self) -> None:
        self.publish(*(each.state() for each in self.pipeline.models.values()))

    def _follow_clock(self) -> None:
        """The wall clock only labels messages, so a jump of it disturbs nothing else."""
        if step := self._clock.step():
            jump_s = step.set_by_s + step.slept_s
            log.info("%s: the system clock jumped by %+.1f s; times follow it", self.id, jump_s)
            if step.slept_s:
                # What was under way ended when the computer fell asleep, at its true time.
                self.publish(*self.pipeline.wait(math.inf))
            self.pipeline.wall_offset_s = step.offset_s
            self._each(lambda output: output.on_clock(step.offset_s, step.set_by_s))
            self._publish_states()

    def _unix_s(self, time_s: float | None) -> float | None:
        return None if time_s is None else time_s + self.pipeline.wall_offset_s

    def _header(self) -> dict[str, Any]:
        """What a capture says about how it was made."""
        further = {n: each.model.manifest.name for n, each in self.pipeline.models.items() if n}
        main = {"model": self.pipeline.model.manifest.name}
        return self.stream.header() | main | ({"models": further} if further else {})

    def _useful_samples(self) -> int:
        """A sample count that stalls, and so forces a reconnect, if a needed channel is silent."""
        timeline, read = self._packets.decoder.timeline, self.pipeline.model.manifest.channels
        missing = [timeline.missing[i] for i, name in enumerate((*CHANNELS, AUX)) if name in read]
        return timeline.samples - max(missing, default=0)
