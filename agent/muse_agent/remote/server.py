"""Answers `muse/<id>/command`: streams raw EEG for a limited time, and installs models."""

import logging
import time
from collections import deque
from collections.abc import Callable

import msgspec

from muse_agent.errors import MuseError
from muse_agent.messages import encode
from muse_agent.model.runner import Model
from muse_agent.mqtt.client import Broker
from muse_agent.outputs.base import Output
from muse_agent.remote.commands import Command, Install, Remove, Reply, RequestId, Stream
from muse_agent.remote.install import Installer
from muse_agent.remote.model_store import ModelStores
from muse_agent.remote.raw_stream import Packer
from muse_agent.samples import Chunk

log = logging.getLogger(__name__)

MAX_COMMAND_BYTES = 160 * 2**10
MAX_COMMANDS_A_SECOND = 200
MAX_LEASES = 16


class _Envelope(msgspec.Struct):
    request_id: RequestId


class Remote(Output):
    """Obeys one headband's remote commands, or refuses those that the settings do not allow."""

    def __init__(
        self,
        id: str,
        broker: Broker,
        prefix: str,
        stores: ModelStores,
        swap_model: Callable[[Model | None, str | None], None],
        *,
        raw_stream: bool,
        install_models: bool,
    ) -> None:
        self._id, self._broker, self._topic = id, broker, f"{prefix}/{id}"
        self._raw_stream, self._install_models = raw_stream, install_models
        self._installer = Installer(id, stores, swap_model, self._reply)
        self._packer = Packer(id)
        self._lease_ends_s: dict[str, float] = {}
        self._arrivals_s: deque[float] = deque(maxlen=MAX_COMMANDS_A_SECOND)
        self._flooded = False
        broker.subscribe(f"{self._topic}/command", self._receive)

    def on_chunk(self, chunk: Chunk, sample: int) -> None:
        if not self._lease_ends_s or not self._drop_ended_leases():
            return
        for message in self._packer.pack(chunk, sample):
            self._broker.publish(f"{self._topic}/eeg", encode(message))

    def close(self) -> None:
        self._installer.close()

    def _reply(self, reply: Reply) -> None:
        self._broker.publish(f"{self._topic}/reply", encode(reply), qos=1)

    def _receive(self, _topic: str, payload: bytes, retained: bool) -> None:
        # A retained command would run again on every connection. An empty one only clears it.
        if retained or not payload:
            return
        request_id = None
        try:
            if not self._within_rate():
                return
            if len(payload) > MAX_COMMAND_BYTES:
                raise MuseError(
                    f"a command is at most {MAX_COMMAND_BYTES >> 10} KB. Send it in parts."
                )
            try:
                request_id = msgspec.json.decode(payload, type=_Envelope).request_id
                command = msgspec.json.decode(payload, type=Command)
            except (msgspec.MsgspecError, ValueError, RecursionError) as error:
                raise MuseError(
                    f"the command is invalid ({str(error)[:200]}). See docs/remote.md."
                ) from None
            self._obey(command)
        except MuseError as error:
            problem = str(error)
            self._reply(
                Reply(id=self._id, request_id=request_id, outcome="refused", problem=problem)
            )

    def _within_rate(self) -> bool:
        """Whether this command is within the rate limit.

        Only the first command of a flood raises, because a refusal of each would double the
        traffic.
        """
        now_s, arrivals_s = time.monotonic(), self._arrivals_s
        was_flooded = self._flooded
        self._flooded = len(arrivals_s) == arrivals_s.maxlen and now_s - arrivals_s[0] < 1
        arrivals_s.append(now_s)
        if self._flooded and not was_flooded:
            raise MuseError(
                f"commands over {MAX_COMMANDS_A_SECOND} a second are dropped. Slow down."
            )
        return not self._flooded

    def _obey(self, command: Command) -> None:
        action, request_id = command.action, command.request_id
        if command.id != self._id:
            raise MuseError(f"the command's id is not its topic's. Set it to '{self._id}'.")
        if isinstance(action, Stream):
            _require(self._raw_stream, "raw streaming", "raw_stream")
            self._lease(request_id, action.lease_s)
            return
        _require(self._install_models, "model installation", "install_models")
        if isinstance(action, Install):
            self._installer.take(request_id, action)
        elif isinstance(action, Remove):
            self._installer.remove(request_id, action.name)
        else:
            self._installer.roll_back(request_id, action.name)

    def _lease(self, request_id: str, lease_s: float) -> None:
        held = self._drop_ended_leases()
        if held >= MAX_LEASES and request_id not in self._lease_ends_s:
            raise MuseError(f"{MAX_LEASES} clients are streaming already. Stop one of them.")
        if lease_s and not held:
            log.info("%s: streaming raw EEG on request", self._id)
        if lease_s or request_id in self._lease_ends_s:
            self._lease_ends_s[request_id] = time.monotonic() + lease_s
        self._drop_ended_leases()
        self._reply(Reply(id=self._id, request_id=request_id, outcome="done"))

    def _drop_ended_leases(self) -> int:
        """Forget the leases that have ended, and return how many are left."""
        now_s = time.monotonic()
        running = {key: end_s for key, end_s in self._lease_ends_s.items() if end_s > now_s}
        if self._lease_ends_s and not running:
            log.info("%s: raw EEG has stopped streaming", self._id)
        self._lease_ends_s = running
        return len(running)


def _require(enabled: bool, what: str, setting: str) -> None:
    if not enabled:
        raise MuseError(
            f"{what} is off. Set {setting} = true under [remote] in the agent's settings, "
            "and restart it."
        )
