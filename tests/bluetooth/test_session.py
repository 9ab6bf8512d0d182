"""Which preset and subscriptions a target gets, from headbands that lack or refuse things."""

import asyncio
import math
from contextlib import asynccontextmanager

import pytest

from muse_agent.bluetooth.link import LinkError, LinkLost, LinkRequest, Sighting, Timeouts
from muse_agent.bluetooth.stream import PacketStream
from muse_agent.protocol import packets
from muse_agent.protocol.decoder import Decoder
from muse_agent.protocol.packets import Packet
from tests.rig.headband import Headband

INFRARED = packets.CLASSIC_INFRARED
MOTION = {packets.CLASSIC_ACCEL, packets.CLASSIC_GYRO}
BASE = {packets.CONTROL, packets.CLASSIC_TELEMETRY, *packets.CLASSIC_EEG}
BOTH = LinkRequest(pulse=True, motion=True)


class GattLink:
    def __init__(self, band):
        self.characteristics, self.lost = band.characteristics, asyncio.Event()
        self.notifying, self._band = {}, band

    async def subscribe(self, uuid, on_packet):
        if uuid in self._band.drops_on:
            self.drop()
            raise LinkLost
        if uuid in self._band.cannot_notify:
            raise LinkError("subscribing failed")
        self.notifying[uuid] = on_packet

    async def write(self, data):
        if self.lost.is_set():
            raise LinkLost
        self._band.write(data)

    def notify(self, uuid, data):
        self.notifying[uuid](Packet(0.0, uuid, data))

    def drop(self):
        self._band.halt()
        self.lost.set()


class Radio:
    n_links = 0

    def __init__(self, band):
        self._band = band

    async def find(self, *_):
        return Sighting(self._band.name, self._band.address, 0)

    @asynccontextmanager
    async def connect(self, _):
        self._band.connections += 1
        self._band.link = GattLink(self._band)
        yield self._band.link


def headband(firmware="classic", **attributes):
    band = Headband(firmware, name="Muse-1", address="1", speed=8)
    vars(band).update(attributes)
    return band


def started(band, target):
    """The stream, once it has EEG or has given up on a few connections."""

    async def start():
        decoder, settled = Decoder(), asyncio.Event()
        stream = PacketStream(
            Radio(band),
            target,
            Timeouts(first_data_timeout_s=0.4),
            name="a",
            on_packet=decoder.feed,
            samples=lambda: decoder.timeline.samples,
            on_change=lambda: (stream.connections or stream.failures > 2) and settled.set(),
        )
        task = asyncio.create_task(stream.run())
        await asyncio.wait_for(settled.wait(), 60)
        task.cancel()
        return stream

    return asyncio.run(start())


@pytest.mark.parametrize(
    ("firmware", "target", "preset", "subscribed"),
    [
        ("classic", LinkRequest(), "p21", BASE),
        ("classic", LinkRequest(motion=True), "p21", BASE | MOTION),
        ("classic", LinkRequest(pulse=True), "p51", BASE | {INFRARED}),
        ("classic", LinkRequest(preset="p21", pulse=True), "p51", BASE | {INFRARED}),
        ("classic", LinkRequest(preset="p50", pulse=True), "p50", BASE | {INFRARED}),
        ("athena", LinkRequest(motion=True), "p21", {packets.CONTROL, *packets.ATHENA}),
        ("athena", BOTH, "p1035", {packets.CONTROL, *packets.ATHENA}),
        (
            "athena",
            LinkRequest(preset="p1041", pulse=True),
            "p1041",
            {packets.CONTROL, *packets.ATHENA},
        ),
    ],
)
def test_the_target_chooses_preset_and_subscriptions(caplog, firmware, target, preset, subscribed):
    band = headband(firmware)
    stream = started(band, target)
    assert (band.preset, set(band.link.notifying)) == (preset, subscribed)
    assert (stream.link, stream.pulse_problem) == ("streaming", None)
    assert "WARNING" not in caplog.text


@pytest.mark.parametrize(
    ("firmware", "flaw", "problem", "connections"),
    [
        ("classic", {"only_characteristics": tuple(BASE | MOTION)}, "no_sensor", 1),
        ("classic", {"cannot_notify": {INFRARED}}, "no_sensor", 1),
        ("classic", {"drops_on": {INFRARED}}, "no_sensor", 3),
        ("classic", {"presets": {"p20", "p21"}}, "preset_refused", 1),
        ("classic", {"ignored": {"p51"}}, "preset_refused", 1),
        ("classic", {"drops_on": {"p51"}}, "preset_refused", 3),
        ("athena", {"presets": {"p21"}}, "preset_refused", 1),
    ],
)
def test_a_pulse_that_cannot_be_had_costs_no_eeg(caplog, firmware, flaw, problem, connections):
    band = headband(firmware, **flaw)
    stream = started(band, BOTH)
    assert (stream.link, stream.problem, stream.pulse_problem) == ("streaming", None, problem)
    assert (band.preset, band.connections) == ("p21", connections)
    assert caplog.text.count("no pulse") == 1


def test_a_pulse_preset_that_brings_no_eeg_is_given_up():
    band = headband()
    band.tamper = lambda uuid, data: None if band.preset == "p51" else data
    stream = started(band, BOTH)
    assert (stream.link, stream.pulse_problem) == ("streaming", "preset_refused")
    assert band.connections == 1


@pytest.mark.slow
def test_the_pulse_is_not_blamed_while_no_preset_brings_eeg():
    band = headband()
    band.tamper = lambda uuid, data: data if band.connections > 2 else None
    stream = started(band, BOTH)
    assert (stream.link, stream.pulse_problem, band.preset) == ("streaming", None, "p51")


def test_what_was_left_out_is_tried_again_on_a_later_connection(monkeypatch):
    band = headband(drops_on={INFRARED})
    monkeypatch.setattr("muse_agent.bluetooth.stream.monotonic", lambda: 600 * band.connections)
    monkeypatch.setattr("muse_agent.bluetooth.stream.EAGER_S", math.inf)
    assert not started(band, BOTH).connections


@pytest.mark.parametrize("uuid", [packets.CLASSIC_TELEMETRY, packets.CLASSIC_GYRO])
@pytest.mark.parametrize("how", ["cannot_notify", "drops_on"])
def test_no_other_sensor_is_needed_either(uuid, how):
    stream = started(headband(**{how: {uuid}}), BOTH)
    assert (stream.link, stream.problem, stream.pulse_problem) == ("streaming", None, None)


def test_a_preset_at_half_the_rate_is_passed_over(caplog):
    band = headband(presets={"p21", "p54"})
    assert started(band, LinkRequest(preset="p54")).link == "streaming"
    assert "p54" not in band.commands and "128 Hz" in caplog.text


def test_a_headband_that_stays_at_half_the_rate_is_not_read():
    stream = started(headband(presets=set(), preset="p55"), LinkRequest())
    assert not stream.connections and "128 Hz" in stream.problem


def test_a_channel_that_is_silent_from_the_start_is_named_and_the_others_stream():
    band = headband(tamper=lambda uuid, data: None if uuid == packets.CLASSIC_EEG[1] else data)
    stream = started(band, LinkRequest())
    assert (stream.link, band.connections) == ("streaming", 1)
    assert "no EEG from AF7; the other channels go on" in stream.problem


@pytest.mark.parametrize(
    ("target", "preset"),
    [
        (LinkRequest(aux=True), "p20"),
        (LinkRequest(aux=True, preset="p21"), "p20"),
        (LinkRequest(aux=True, pulse=True), "p50"),
        (LinkRequest(aux=True, pulse=True, preset="p51"), "p50"),
    ],
)
def test_aux_gets_a_preset_that_has_it(caplog, target, preset):
    band = headband()
    started(band, target)
    assert band.preset == preset and packets.CLASSIC_AUX in band.link.notifying
    assert "WARNING" not in caplog.text


@pytest.mark.parametrize(
    ("firmware", "flaw", "has_aux", "connections"),
    [
        ("classic", {}, True, 2),
        ("classic", {"presets": {"p21"}}, False, 2),
        ("classic", {"only_characteristics": tuple(BASE)}, False, 2),
        ("athena", {}, False, 1),
    ],
)
def test_aux_asked_for_while_streaming_comes_or_is_explained(
    monkeypatch, firmware, flaw, has_aux, connections
):
    monkeypatch.setattr("muse_agent.bluetooth.session._WATCH_POLL_S", 0.1)
    band, decoder = headband(firmware, **flaw), Decoder(aux=True)

    def aux_has_come():
        return any(math.isfinite(chunk.uv[4, 0]) for chunk in decoder.timeline.take())

    async def main():
        stream = PacketStream(
            Radio(band),
            LinkRequest(),
            Timeouts(),
            name="a",
            on_packet=decoder.feed,
            samples=lambda: decoder.timeline.samples,
            on_change=lambda: stream.connections and stream.request_aux(True),
        )
        task = asyncio.create_task(stream.run())
        async with asyncio.timeout(60):
            while not (stream.aux_problem or aux_has_come()):
                await asyncio.sleep(0.05)
        task.cancel()
        return stream.aux_problem, stream.problem

    aux_problem, problem = asyncio.run(main())
    assert (aux_problem is None, problem, band.connections) == (has_aux, None, connections)


def test_a_headband_is_let_go_and_taken_back_however_quickly_that_is_switched():
    band, decoder, links = headband(), Decoder(), []

    async def main():
        stream = PacketStream(
            Radio(band),
            LinkRequest(),
            Timeouts(),
            name="a",
            on_packet=decoder.feed,
            samples=lambda: decoder.timeline.samples,
            on_change=lambda: links.append(stream.link),
        )

        async def until(link, connections):
            async with asyncio.timeout(60):
                while (stream.link, stream.connections) != (link, connections):
                    await asyncio.sleep(0.01)

        stream.allow(False)
        task = asyncio.create_task(stream.run())
        await asyncio.sleep(0.2)
        assert (links, band.connections) == (["stopped"], 0)
        stream.allow(True)
        await until("streaming", 1)
        stream.allow(False)
        stream.allow(True)
        await until("streaming", 2)
        stream.allow(False)
        await until("stopped", 2)
        assert (band.commands[-1], stream.problem, stream.stuck) == ("h", None, False)
        task.cancel()
        await asyncio.wait([task])
        assert task.cancelled()

    asyncio.run(main())
