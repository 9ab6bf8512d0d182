"""Gathers a headband's `Status`, and decides when it is worth publishing."""

import logging
import time
from collections.abc import Iterable

from muse_agent import __version__
from muse_agent.bluetooth.link import defect
from muse_agent.bluetooth.stream import PacketStream
from muse_agent.daemon.loss import LossWatch
from muse_agent.daemon.models import Models
from muse_agent.messages import Status
from muse_agent.mqtt.client import Broker
from muse_agent.packet_pipeline import PacketPipeline

log = logging.getLogger(__name__)

# A change in the counters alone renews the status this often. An unchanged one is repeated too.
_COUNTERS_EVERY_S, _STATUS_EVERY_S = 10.0, 60.0
_DEFECT_SHOWN_S = 600.0


class Health:
    """Reads the counters and problems of the daemon's other parts.

    Attributes:
        line: The link and any problem, in one line for systemd.
        stopped: Set it when the daemon is stopping.
    """

    def __init__(
        self, packets: PacketPipeline, stream: PacketStream, broker: Broker, models: Models
    ) -> None:
        self._packets, self._stream, self._broker, self._models = packets, stream, broker, models
        self._id = packets.pipeline.id
        self.line = f"{self._id}: starting"
        self.stopped = False
        self.loss = LossWatch()
        self._published: Status | None = None
        self._published_s = self._defect_s = 0.0
        self._defect: str | None = None

    def note_defect(self, error: Exception) -> None:
        """Note an internal error that was caught. It is logged once, and shown for ten minutes."""
        if not self._defect:
            self._defect = defect(error)
            log.error("%s: %s", self._id, self._defect, exc_info=error)
        self._defect_s = time.monotonic()

    def due(self, problems: Iterable[str | None], force: bool = False) -> Status | None:
        """The status, with the outputs' `problems`, if it should be published now."""
        now_s = time.monotonic()
        if now_s - self._defect_s > _DEFECT_SHOWN_S:
            self._defect = None
        status, old = self._status(problems), self._published
        trouble = status.problem or self._broker.problem
        self.line = f"{self._id}: {status.link}" + (f"; {trouble}" if trouble else "")
        period_s = _STATUS_EVERY_S if status == old else _COUNTERS_EVERY_S
        if force or not old or _news(status) != _news(old) or now_s - self._published_s >= period_s:
            self._published, self._published_s = status, now_s
            return status
        return None

    def _status(self, others: Iterable[str | None]) -> Status:
        stream, decoder = self._stream, self._packets.decoder
        manifest, battery = self._packets.pipeline.model.manifest, decoder.battery_percent
        self.loss.update(*decoder.timeline.loss_counts)
        problems = [stream.problem, self.loss.problem, *self._models.problems, self._defect]
        problems += [stream.aux_problem, self._broker.denied, *others]
        return Status(
            id=self._id,
            link="stopped" if self.stopped else stream.link,
            problem=None if self.stopped else " Also, ".join(filter(None, problems)) or None,
            headband=stream.headband.name if stream.headband else None,
            firmware=stream.firmware,
            battery_percent=None if battery is None else round(battery, 1),
            loss_percent=self.loss.percent,
            gaps=decoder.timeline.gaps,
            damaged_packets=decoder.damaged_packets,
            dropped_messages=self._broker.dropped,
            reconnects=max(stream.connections - 1, 0),
            version=__version__,
            model=manifest.name,
            labels=list(manifest.labels),
            channels=list(manifest.channels),
            per_trial=bool(manifest.trial),
            models=self._models.statuses(),
        )


def _news(status: Status) -> tuple[object, ...]:
    """What is published the moment it changes."""
    models = status.model, status.labels, status.channels, status.per_trial, status.models
    return status.link, status.problem, status.battery_percent is None, models
