"""Receives a model in parts, tests it, and swaps it in. Every request gets one final reply."""

import asyncio
import hashlib
import logging
import time
from collections import deque
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

from muse_agent.errors import MuseError
from muse_agent.model.runner import Model
from muse_agent.remote.commands import UPLOAD_PATIENCE_S, Install, Reply
from muse_agent.remote.model_store import Choice, ModelStore, ModelStores

log = logging.getLogger(__name__)

# The rate is limited because each swap costs a process and a write to the SD card.
MAX_SWAPS_AN_HOUR = 60

_Choose = Callable[[ModelStore], Awaitable[Choice]]


@dataclass
class _Upload:
    request_id: str
    size_bytes: int
    sha256: str
    name: str | None
    data: bytearray = field(default_factory=bytearray)
    timer: asyncio.TimerHandle | None = None


class Installer:
    """Works on one request at a time. A repeated command only gets the same answer again.

    The methods raise MuseError for a command that they refuse.
    """

    def __init__(
        self,
        id: str,
        stores: ModelStores,
        swap_model: Callable[[Model | None, str | None], None],
        send: Callable[[Reply], None],
    ) -> None:
        self._id, self._stores, self._swap_model, self._send = id, stores, swap_model, send
        self._upload: _Upload | None = None
        self._job: asyncio.Task[None] | None = None
        self._verdicts: deque[Reply] = deque(maxlen=16)
        self._swaps_s: deque[float] = deque(maxlen=MAX_SWAPS_AN_HOUR)

    def take(self, request_id: str, part: Install) -> None:
        if self._answered(request_id):
            return
        upload = self._upload
        if upload is None or upload.request_id != request_id:
            if part.offset:
                raise MuseError("the start of this model never came. Push it again.")
            self._stores.check_room(part.name)
            self._admit()
            self._abandon("another model is being sent")
            upload = self._upload = _Upload(request_id, part.size_bytes, part.sha256, part.name)
        same_file = (part.size_bytes, part.sha256) == (upload.size_bytes, upload.sha256)
        end = part.offset + len(part.data)
        if not same_file or part.offset > len(upload.data) or end > upload.size_bytes:
            self._abandon("a part is missing or does not belong")
            return
        upload.data[part.offset : end] = part.data
        if upload.timer:
            upload.timer.cancel()
        self._pending(request_id, len(upload.data))
        if len(upload.data) < upload.size_bytes:
            upload.timer = asyncio.get_running_loop().call_later(
                UPLOAD_PATIENCE_S, self._abandon, f"nothing came for {UPLOAD_PATIENCE_S} s"
            )
        else:
            self._upload = None
            self._start(request_id, upload.name, lambda store: _tried(upload, store))

    def roll_back(self, request_id: str, name: str | None) -> None:
        self._change(request_id, name, ModelStore.earlier)

    def remove(self, request_id: str, name: str) -> None:
        self._change(request_id, name, ModelStore.removal)

    def close(self) -> None:
        self._abandon("the agent is stopping")
        if self._job:
            self._job.cancel()
            self._finish(self._job.get_name(), problem="the agent is stopping. Try again later.")

    def _change(
        self, request_id: str, name: str | None, choose: Callable[[ModelStore], Choice]
    ) -> None:
        if not self._answered(request_id):
            self._admit()
            self._abandon("another change of model was asked for")
            self._start(request_id, name, lambda store: asyncio.to_thread(choose, store))

    def _answered(self, request_id: str) -> bool:
        if self._job and self._job.get_name() == request_id:
            self._pending(request_id, None)
            return True
        for verdict in self._verdicts:
            if verdict.request_id == request_id:
                self._send(verdict)
                return True
        return False

    def _admit(self) -> None:
        if self._job:
            raise MuseError("another model is being checked. Try again in a minute.")
        now_s, swaps_s = time.monotonic(), self._swaps_s
        if len(swaps_s) == swaps_s.maxlen and now_s - swaps_s[0] < 3600:
            raise MuseError(f"the limit is {swaps_s.maxlen} models an hour. Try again later.")
        swaps_s.append(now_s)

    def _abandon(self, cause: str) -> None:
        upload, self._upload = self._upload, None
        if upload:
            if upload.timer:
                upload.timer.cancel()
            self._finish(
                upload.request_id,
                problem=f"only {len(upload.data)} of the model's {upload.size_bytes} bytes "
                f"arrived: {cause}. Push it again.",
            )

    def _start(self, request_id: str, name: str | None, choose: _Choose) -> None:
        self._job = asyncio.create_task(self._swap(request_id, name, choose), name=request_id)

    async def _swap(self, request_id: str, name: str | None, choose: _Choose) -> None:
        try:
            store = self._stores.get(name)
            model, history = await choose(store)
            if model:
                self._stores.check_room(name)
            # Write to disk first, so that a model which cannot be stored never goes live.
            await asyncio.to_thread(store.commit, history)
            self._swap_model(model, name)
            self._finish(request_id, model=model.manifest.name if model else None)
        except MuseError as error:
            self._finish(request_id, problem=str(error))
        except OSError as error:
            problem = (
                f"the agent cannot keep the model: {error.strerror}. Check its state directory."
            )
            self._finish(request_id, problem=problem)
        except Exception:
            log.exception("%s: a model swap failed", self._id)
            self._finish(request_id, problem="the swap failed. See the agent's log.")
        finally:
            self._job = None

    def _pending(self, request_id: str, count: int | None) -> None:
        self._send(
            Reply(id=self._id, request_id=request_id, outcome="pending", received_bytes=count)
        )

    def _finish(
        self, request_id: str, problem: str | None = None, model: str | None = None
    ) -> None:
        if problem:
            log.warning("%s: keeping the running model: %r", self._id, problem)
        elif model:
            log.info("%s: switched to the model %r on request", self._id, model)
        else:
            log.info("%s: removed a further model on request", self._id)
        verdict = Reply(
            id=self._id,
            request_id=request_id,
            outcome="refused" if problem else "done",
            problem=problem,
            model=model,
        )
        self._verdicts.append(verdict)
        self._send(verdict)


async def _tried(upload: _Upload, store: ModelStore) -> Choice:
    """The uploaded model, once it has passed the sandbox and has been written to the store."""
    from muse_agent.remote.sandbox import try_model

    data = bytes(upload.data)
    if hashlib.sha256(data).hexdigest() != upload.sha256:
        raise MuseError("the model's checksum does not match. Push it again.")
    await try_model(data)
    return await asyncio.to_thread(lambda: (Model(data), store.stage(data)))
