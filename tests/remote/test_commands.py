"""The Remote output on a real Mosquitto, driven by our client and by hand-written JSON."""

import asyncio
import base64
import hashlib
import threading
import time
from contextlib import closing

import numpy as np
import pytest

from muse_agent.model.runner import load_model
from muse_agent.mqtt.client import Broker, connected
from muse_agent.remote import client, sandbox
from muse_agent.remote import install as remote_install
from muse_agent.remote import server as remote
from muse_agent.remote.client import RemoteAgent, RemoteError
from muse_agent.remote.commands import MAX_PART_BYTES, MAX_UPLOAD_BYTES
from muse_agent.remote.model_store import ModelStores
from muse_agent.samples import Chunk
from tests.remote.models import laborious, padded, variant
from tests.rig.mosquitto import Mosquitto, wait_until
from tests.support import refusal, run

pytestmark = pytest.mark.slow

BUNDLED = load_model().manifest


class Host:
    """As much of a daemon as the Remote output needs."""

    def __init__(self, mosquitto, directory, raw_stream=True, install_models=True):
        stores, self.swaps = ModelStores(directory, None, {}), []
        self.store = stores.main
        self.loop = asyncio.new_event_loop()
        self.broker = Broker(mosquitto.settings(), "host", "muse/pi/availability", loop=self.loop)
        self.remote = remote.Remote(
            *("pi", self.broker, "muse", stores, lambda m, _: self.swaps.append(m.manifest.name)),
            raw_stream=raw_stream,
            install_models=install_models,
        )
        self._thread = threading.Thread(target=self.loop.run_forever)
        self._thread.start()
        self.broker.start()
        self.broker.wait_connected()
        assert self.broker.flush(60)

    def call(self, function, *args):
        async def on_loop():
            function(*args)

        asyncio.run_coroutine_threadsafe(on_loop(), self.loop).result(60)
        assert self.broker.flush(60)

    def feed(self, sample, uv=None):
        uv = np.ones((4, 8)) if uv is None else uv
        self.call(self.remote.on_chunk, Chunk(uv, 1_700_000_000 + sample / 256), sample)

    def close(self):
        self.call(self.remote.close)
        self.broker.stop()
        self.loop.call_soon_threadsafe(self.loop.stop)
        self._thread.join()
        self.loop.close()


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as running:
        yield running


@pytest.fixture
def host(broker, tmp_path):
    with closing(Host(broker, tmp_path / "state")) as running:
        yield running


@pytest.fixture
def agent(broker, host):
    with connected(broker.settings(), "test") as connection:
        yield RemoteAgent(connection, "pi")


@pytest.fixture
def peer(broker):
    return broker.subscriber("muse/pi/#")


def command(request_id, **action):
    return {"schema": 1, "type": "command", "id": "pi", "request_id": request_id, "action": action}


def part(request_id, data, start=0, end=None, **changes):
    action = {
        "kind": "install",
        "size_bytes": len(data),
        "sha256": hashlib.sha256(data).hexdigest(),
        "offset": start,
        "data": base64.b64encode(data[start:end]).decode(),
    }
    return command(request_id, **action | changes)


def verdict(peer, *payloads):
    peer.clear()
    for payload in payloads:
        peer.publish("muse/pi/command", payload)
    return peer.wait("muse/pi/reply", lambda m: m.json["outcome"] != "pending").json


def test_push_and_rollback_as_commands(broker, host, tmp_path):
    path = tmp_path / "mine.onnx"
    path.write_bytes(padded(3 * MAX_PART_BYTES, name="[b]mine\x1b[2J"))
    options = ["--id", "pi", *broker.options()]
    said = run("muse-train", "push", path, *options).stdout
    assert "now runs the model '[b]mine\\x1b[2J'" in said
    assert host.store.load().manifest.name == "[b]mine\x1b[2J"
    assert BUNDLED.name in run("muse-train", "push", "--rollback", *options).stdout
    assert host.swaps == ["[b]mine\x1b[2J", BUNDLED.name]
    assert "nothing to roll back" in refusal("muse-train", "push", "--rollback", *options)
    assert "Online: pi" in refusal("muse-train", "push", path, *options, "--id", "pj")


def wrong_vectors():
    vector = BUNDLED.test_vectors[0]
    return variant(test_vectors=[{"inputs": vector.inputs, "probabilities": [2, -1]}])


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: b"not a model", "not a whole ONNX model"),
        (lambda: variant(format_version=99), "Upgrade muse-edge"),
        (wrong_vectors, "fails its own test vectors"),
        (lambda: laborious(1000, 8, hop_samples=16), "too slow here.*hop of 62 ms"),
        (lambda: laborious(30_000, 0), "memory|384 MB"),
        (lambda: bytes(MAX_UPLOAD_BYTES + 1), "to 16 MB"),
    ],
)
def test_a_bad_model_leaves_the_old_one(agent, host, make, cause):
    with pytest.raises(RemoteError, match=cause):
        agent.push(make())
    assert not host.swaps
    assert host.store.load().manifest == BUNDLED


def test_an_endless_trial_is_ended_and_stalls_nothing(host, peer, monkeypatch):
    monkeypatch.setattr(sandbox, "WALL_LIMIT_S", 4)
    peer.publish("muse/pi/command", part("slow", laborious(2000, 900)))
    assert verdict(peer, command("other", kind="stream", lease_s=0))["request_id"] == "other"
    assert "being checked" in verdict(peer, command("third", kind="roll_back"))["problem"]
    assert "took over 4 s" in verdict(peer)["problem"]
    assert not host.swaps


def test_a_half_sent_model_is_given_up_and_the_next_one_installs(host, peer, monkeypatch):
    monkeypatch.setattr(remote_install, "UPLOAD_PATIENCE_S", 0.1)
    data = variant(name="whole")
    problem = verdict(peer, part("a", data, 0, 100))["problem"]
    assert f"only 100 of the model's {len(data)} bytes" in problem
    assert verdict(peer, part("b", data))["model"] == "whole"
    assert host.swaps == ["whole"]


def test_repeats_do_no_harm(host, peer):
    data = variant(name="once")
    first, second = part("a", data, 0, 100), part("a", data, 100)
    assert verdict(peer, first, first, second, second)["model"] == "once"
    assert verdict(peer, second)["model"] == "once"
    assert host.swaps == ["once"]


def test_damaged_commands_are_refused_with_the_cause(host, peer):
    data = variant()
    cases = {
        "checksum does not match": [part("a", data, sha256="0" * 64)],
        "a part is missing": [part("b", data, 0, 100), part("b", data, 200)],
        "start of this model never came": [part("c", data, 100)],
        "size_bytes": [part("d", data, size_bytes=MAX_UPLOAD_BYTES + 1)],
        "does not belong": [part("e", data, size_bytes=10)],
        "lease_s": [command("f", kind="stream", lease_s=1e9)],
        "not its topic's": [command("g", kind="roll_back") | {"id": "other"}],
        "schema": [command("h", kind="roll_back") | {"schema": 2}],
        "invalid": [b'{"request_id": "\xff"'],
        "at most 160 KB": [bytes(200_000)],
    }
    for cause, payloads in cases.items():
        assert cause in verdict(peer, *payloads)["problem"]
    assert not host.swaps


def test_a_disk_that_fails_leaves_the_old_model(agent, host, tmp_path):
    (tmp_path / "state/index.json").mkdir(parents=True)
    with pytest.raises(RemoteError, match="cannot keep the model"):
        agent.push(variant(name="unkept"))
    assert not host.swaps and host.store.load().manifest.name == BUNDLED.name


def test_a_rollback_that_cannot_be_kept_never_goes_live(agent, host, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    agent.push(variant(name="pushed"))
    monkeypatch.setattr("muse_agent.remote.model_store.write_atomically", full)
    with pytest.raises(RemoteError, match="No space left"):
        agent.roll_back()
    assert host.swaps == ["pushed"] == [host.store.load().manifest.name]


@pytest.mark.parametrize("setting", ["raw_stream", "install_models"])
def test_each_switch_guards_its_own_commands(broker, peer, tmp_path, setting):
    with closing(Host(broker, tmp_path, **{setting: False})) as host:
        stream = verdict(peer, command("a", kind="stream", lease_s=60))["problem"] or ""
        host.feed(0)
        peer.sync()
        assert bool(peer.messages("muse/pi/eeg")) == (setting != "raw_stream")
        assert ("raw_stream = true" in stream) == (setting == "raw_stream")
        for payload in (part("b", b"junk"), command("c", kind="roll_back")):
            named = "install_models = true" in verdict(peer, payload)["problem"]
            assert named == (setting == "install_models")


def test_a_retained_command_is_ignored(broker, peer, tmp_path):
    peer.publish("muse/pi/command", command("old", kind="stream", lease_s=60), retain=True)
    with closing(Host(broker, tmp_path)) as host:
        verdict(peer, command("new", kind="stream", lease_s=0))
        host.feed(0)
        peer.sync()
    assert [reply["request_id"] for reply in peer.payloads("muse/pi/reply")] == ["new"]
    assert not peer.messages("muse/pi/eeg")


def test_streaming_ends_with_the_last_lease(host, peer):
    def streams():
        peer.clear()
        host.feed(0)
        peer.sync()
        return bool(peer.messages("muse/pi/eeg"))

    assert not streams()
    verdict(peer, command("stays", kind="stream", lease_s=60))
    verdict(peer, command("leaves", kind="stream", lease_s=0))
    assert streams()
    verdict(peer, command("stays", kind="stream", lease_s=0.2))
    wait_until(lambda: not streams(), timeout_s=30)


def test_the_client_gets_the_samples_and_sees_a_lost_message_as_a_gap(agent, host, peer):
    uv = np.random.default_rng(0).normal(0, 50, (4, 64))

    def play():
        peer.wait("muse/pi/reply")
        for sample in (0, 64, 192):
            host.feed(sample, uv)

    threading.Thread(target=play).start()
    with closing(agent.eeg()) as stream:
        chunks = [next(stream) for _ in range(3)]
    assert [chunk.gap for chunk in chunks] == [False, False, True]
    assert chunks[1].time_s == pytest.approx(1_700_000_000.25, abs=2e-3)
    np.testing.assert_allclose(chunks[2].uv, uv, atol=1e-3)
    peer.wait("muse/pi/command", lambda m: m.json["action"]["lease_s"] == 0)


def test_a_flood_gets_one_refusal(host, peer, monkeypatch):
    frozen_s = time.monotonic()
    monkeypatch.setattr(remote, "time", type("Clock", (), {"monotonic": lambda: frozen_s}))
    for _ in range(remote.MAX_COMMANDS_A_SECOND + 50):
        peer.publish("muse/pi/command", command("a", kind="stream", lease_s=0))
    assert host.broker.flush(60)
    host.call(lambda: None)
    peer.sync()
    *served, last = peer.payloads("muse/pi/reply")
    assert [reply["outcome"] for reply in served] == ["done"] * remote.MAX_COMMANDS_A_SECOND
    assert "Slow down" in last["problem"]


def test_swaps_are_limited_by_the_hour(agent):
    for _ in range(remote_install.MAX_SWAPS_AN_HOUR):
        with pytest.raises(RemoteError, match="nothing to roll back"):
            agent.roll_back()
    with pytest.raises(RemoteError, match="models an hour"):
        agent.roll_back()


def test_the_client_says_when_nobody_is_there(broker, peer, monkeypatch):
    monkeypatch.setattr(client, "PATIENCE_S", 0.1)
    monkeypatch.setattr(client, "_RESEND_S", 0.1)
    with connected(broker.settings(), "test") as connection:
        with pytest.raises(RemoteError, match="did not answer"):
            RemoteAgent(connection, "pi").roll_back()
        peer.publish("muse/pi/availability", "offline", retain=True)
        with pytest.raises(RemoteError, match="is offline"):
            RemoteAgent(connection, "pi").roll_back()
