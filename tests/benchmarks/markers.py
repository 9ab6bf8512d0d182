"""How exactly a marker is placed, and how soon it is answered, on a simulated link."""

import sys
from itertools import islice, product
from types import SimpleNamespace

import numpy as np
from msgspec.structs import replace

from muse_agent.messages import Trial
from muse_agent.model.frontend import Epoch
from muse_agent.model.runner import load_model
from muse_agent.packet_pipeline import PacketPipeline
from muse_agent.pipeline import Pipeline
from muse_agent.samples import RATE_HZ
from muse_agent.simulator.encoders import athena_packets, classic_packets
from muse_agent.simulator.wearer import Wearer

AIM_MS = 10
LOSS, LATEST_S, SETTLE_S = 0.05, 0.3, 3


def link(firmware, seconds, rng, speed, loss=LOSS):
    """Packets leave only at a connection event, every 15 to 50 ms, and one event in five fails."""
    interval_s, event_s = rng.uniform(0.015, 0.05), 0.0
    encode = classic_packets if firmware == "classic" else athena_packets
    for packet in encode(islice(Wearer(), 8 * seconds)):
        while event_s < packet.time_s / speed:
            event_s += interval_s * rng.geometric(0.8)
        if packet.time_s < 1 or rng.random() >= loss:
            yield packet._replace(time_s=1000 + event_s)


def errors_ms(firmware, seconds, seed):
    """Of each marker: placed by its time on the fitted line, and at the newest packet."""
    rng = np.random.default_rng(seed)
    speed = 1 + rng.choice([-1e-3, 1e-3])
    stream = PacketPipeline(Pipeline(load_model(), "bench"))
    shown_s = np.arange(SETTLE_S, seconds - 1, 0.25)
    sent = sorted(
        zip(1000 + shown_s + rng.uniform(0, LATEST_S, len(shown_s)), shown_s, strict=True)
    )
    errors = []
    for packet in link(firmware, seconds, rng, speed):
        while sent and sent[0][0] < packet.time_s:
            now_s, at_s = sent.pop(0)
            marker = stream.place("x", now_s, late_s=now_s - 1000 - at_s)
            true = at_s * speed * RATE_HZ - stream.decoder.timeline.lost_samples
            errors.append((marker.sample - true, stream.received - true))
        stream.feed(packet)
    return np.array(errors).T * 1e3 / RATE_HZ


def delays_ms(firmware, seconds, seed, loss=LOSS, hurry=True):
    """From the end of each epoch to the packet that brings its answer, on the link's clock."""
    model = load_model()
    epoch = Epoch(0, model.manifest.window_samples)
    trials = SimpleNamespace(manifest=replace(model.manifest, trial=epoch), predict=model.predict)
    stream = PacketPipeline(Pipeline(trials, "bench"))
    if not hurry:
        stream.decoder.hurry = lambda: None
    shown_s, delays_s = 1000.0 + SETTLE_S, []
    for packet in link(firmware, seconds, np.random.default_rng(seed), 1, loss):
        if shown_s < packet.time_s:
            stream.mark(stream.place(str(shown_s), shown_s))
            shown_s += 0.23
        answers = [message for message in stream.feed(packet) if isinstance(message, Trial)]
        delays_s += [packet.time_s - float(trial.marker) for trial in answers]
    return 1e3 * (np.array(delays_s) - epoch.end_samples / RATE_HZ)


def main():
    for firmware, loss in product(("classic", "athena"), (0, 0.01, LOSS)):
        delays = np.concatenate([delays_ms(firmware, 60, seed, loss) for seed in range(3)])
        print(
            f"{firmware}, {loss:.0%} lost: a trial comes a median {np.median(delays):.0f} ms after "
            f"its epoch, {np.mean(delays <= 100):.0%} within 100 ms, all within {delays.max():.0f}."
        )
    worst_ms = 0
    for firmware in "classic", "athena":
        runs = [errors_ms(firmware, 300, seed) for seed in range(6)]
        ours_ms, plain_ms = np.std(runs, axis=2).max(axis=0)
        means_ms = np.mean(runs, axis=2)[:, 0]
        worst_ms = max(worst_ms, ours_ms)
        print(
            f"{firmware}, the worst of {len(runs)} simulated links of 5 min: the error's standard "
            f"deviation is {ours_ms:.1f} ms, and {plain_ms:.1f} ms at the newest packet. "
            f"Its mean is {means_ms.min():.0f} to {means_ms.max():.0f} ms."
        )
    if worst_ms >= AIM_MS:
        sys.exit(f"The aim is under {AIM_MS} ms.")


if __name__ == "__main__":
    main()
