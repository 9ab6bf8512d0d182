"""The sending side of remote commands: borrow raw EEG, push a model, roll it back."""

import hashlib
import os
import queue
import time
from collections.abc import Callable, Generator
from contextlib import suppress

import msgspec
import numpy as np

from muse_agent.errors import MuseError
from muse_agent.messages import Status, encode
from muse_agent.mqtt.client import Broker
from muse_agent.mqtt.names import OFFLINE, ONLINE
from muse_agent.remote.commands import (
    MAX_PART_BYTES,
    MAX_UPLOAD_BYTES,
    Action,
    Command,
    Eeg,
    Install,
    Remove,
    Reply,
    RollBack,
    Stream,
)
from muse_agent.remote.raw_stream import unpack
from muse_agent.samples import Chunk

PATIENCE_S = 30.0
LEASE_S = 10.0
_RESEND_S = 2.0
# This sends parts at half the rate that the agent allows.
_PART_INTERVAL_S = 0.01
# Ten minutes of EEG at the agent's usual rate of messages.
_BACKLOG = 2400

_decode = msgspec.json.Decoder(Reply | Eeg | Status).decode


class RemoteError(MuseError):
    """The agent refused a command, or did not answer."""


class RemoteAgent:
    """The daemon behind one headband's id, reached through a connected broker.

    Attributes:
        status: The latest that it has published.
    """

    def __init__(self, broker: Broker, id: str) -> None:
        self.id = id
        self.status: Status | None = None
        self._broker, self._prefix = broker, broker.settings.prefix
        self._availability: dict[str, bytes] = {}
        self._replies: queue.Queue[Reply] = queue.Queue(_BACKLOG)
        self._eeg: queue.Queue[Eeg] = queue.Queue(1)  # Replaced when someone listens.
        broker.subscribe(f"{self._prefix}/+/availability", self._note_availability)
        for name in ("reply", "status", "eeg"):
            broker.subscribe(f"{self._prefix}/{id}/{name}", self._receive)
        broker.flush()

    def push(
        self,
        data: bytes,
        on_progress: Callable[[int], None] = lambda _: None,
        name: str | None = None,
    ) -> str:
        """Install a model, and return the name in its file.

        With `name` it becomes the further model of that name, and without it the main model.
        `on_progress` gets the number of bytes sent so far.
        """
        if not 0 < len(data) <= MAX_UPLOAD_BYTES:
            raise RemoteError(
                f"a pushed model is 1 byte to {MAX_UPLOAD_BYTES >> 20} MB. "
                "Copy a larger one to the agent, and name it in the settings."
            )
        request_id, sha256 = _request_id(), hashlib.sha256(data).hexdigest()
        for offset in range(0, len(data), MAX_PART_BYTES):
            part = Install(len(data), sha256, offset, data[offset : offset + MAX_PART_BYTES], name)
            end = offset + len(part.data)
            if end < len(data):
                self._ask(request_id, part, until_bytes=end)
                on_progress(end)
                time.sleep(_PART_INTERVAL_S)
        on_progress(len(data))
        return self._ask(request_id, part).model or ""

    def roll_back(self, name: str | None = None) -> str:
        """Go back to the model before the last one pushed. Returns its name, or "" for none."""
        return self._ask(_request_id(), RollBack(name)).model or ""

    def remove(self, name: str) -> None:
        """Stop running a further model."""
        self._ask(_request_id(), Remove(name))

    def eeg(self) -> Generator[Chunk, None, None]:
        """Raw EEG from now on, until closed.

        A value lost on the radio is NaN, and a message lost on the way shows as a gap.
        """
        request_id = _request_id()
        self._eeg = queue.Queue(_BACKLOG)
        try:
            self._ask(request_id, Stream(LEASE_S))
            renewed_s = heard_s = time.monotonic()
            last_sample = None
            while True:
                if time.monotonic() - renewed_s > _RESEND_S:
                    renewed_s = time.monotonic()
                    self._send(request_id, Stream(LEASE_S))
                try:
                    message = self._eeg.get(timeout=0.25)
                except queue.Empty:
                    if time.monotonic() - heard_s > PATIENCE_S:
                        raise self._no_signal() from None
                    continue
                if chunk := unpack(message, last_sample):
                    last_sample = message.sample
                    yield chunk
                    heard_s = time.monotonic()
        finally:
            self._send(request_id, Stream(0))

    def _send(self, request_id: str, action: Action) -> None:
        command = Command(id=self.id, request_id=request_id, action=action)
        self._broker.publish(f"{self._prefix}/{self.id}/command", encode(command), qos=1)

    def _ask(self, request_id: str, action: Action, until_bytes: int | None = None) -> Reply:
        """Repeat a command until it is done, or until that much of a model has arrived."""
        self._check_online()
        heard_s, resend_s = time.monotonic(), 0.0
        while (now_s := time.monotonic()) - heard_s < PATIENCE_S:
            if now_s >= resend_s:
                resend_s = now_s + _RESEND_S
                self._send(request_id, action)
            with suppress(queue.Empty):
                reply = self._replies.get(timeout=resend_s - now_s)
                if reply.request_id != request_id:
                    continue
                if "unknown field `name`" in str(reply.problem) or "value 'remove'" in str(
                    reply.problem
                ):
                    raise RemoteError(f"'{self.id}' can run only one model. Upgrade it.")
                if reply.outcome == "refused":
                    raise RemoteError(f"'{self.id}' refused: {reply.problem}")
                if reply.outcome == "done" or (reply.received_bytes or 0) >= (
                    until_bytes or np.inf
                ):
                    return reply
                heard_s = time.monotonic()
        self._check_online()
        raise RemoteError(
            f"'{self.id}' did not answer in {PATIENCE_S:g} s. Check --id, and that the broker lets "
            f"this user write {self._prefix}/{self.id}/command and read the reply."
        )

    def _check_online(self) -> None:
        if problem := self._broker.problem:
            raise RemoteError(problem)
        known = dict(self._availability)
        if known.get(self.id) == OFFLINE.encode():
            raise RemoteError(f"'{self.id}' is offline. Start muse-agent there.")
        if self.id not in known and (
            online := [k for k, v in known.items() if v == ONLINE.encode()]
        ):
            raise RemoteError(f"no agent has the id '{self.id}'. Online: {', '.join(online[:10])}.")

    def _no_signal(self) -> RemoteError:
        self._check_online()
        problem = self.status and self.status.problem
        fix = (
            problem or "Check the headband, and that the broker lets this user read the eeg topic."
        )
        return RemoteError(f"no EEG came from '{self.id}' for {PATIENCE_S:g} s. {fix}")

    def _note_availability(self, topic: str, payload: bytes, _retained: bool) -> None:
        id = topic.split("/")[-2]
        if len(self._availability) < _BACKLOG or id == self.id:
            self._availability[id] = payload[:16]

    def _receive(self, _topic: str, payload: bytes, retained: bool) -> None:
        with suppress(msgspec.MsgspecError, ValueError, RecursionError, queue.Full):
            message = _decode(payload)
            if isinstance(message, Status):
                self.status = message
            elif isinstance(message, Reply):
                self._replies.put_nowait(message)
            elif not retained:
                self._eeg.put_nowait(message)


def _request_id() -> str:
    return os.urandom(8).hex()
