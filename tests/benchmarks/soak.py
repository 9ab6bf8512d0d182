"""A day of simulated packets through the pipeline at full speed, with 1 % of them lost.

Pulse and motion are on. Exits with an error if the process grows.
Give a number of days to change the length.
"""

import random
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import islice

import psutil

from muse_agent.messages import Prediction, Pulse, encode
from muse_agent.model.runner import load_model
from muse_agent.packet_pipeline import PacketPipeline
from muse_agent.pipeline import Pipeline
from muse_agent.protocol.packets import Packet
from muse_agent.simulator.encoders import athena_packets, classic_packets
from muse_agent.simulator.wearer import Wearer

LOSS = 0.01
MAX_GROWTH_MB = 2
FORMATS = {"classic": (classic_packets, 0, "big"), "Athena": (athena_packets, 1, "little")}
_DAY_S, _WARM_UP_S = 86400, 3600
# A whole number of turns of Athena's 8-bit block counter, and of classic packets.
_LOOP_S = 192


def endless(pack, counter_at, byte_order):
    """One loop of packets again and again, with the clock and the counters running on."""
    loop = pack(islice(Wearer(), 8 * _LOOP_S), pulse_bpm=70)
    span = slice(counter_at, counter_at + 2)
    parts = [
        (t, u, d[: span.start], int.from_bytes(d[span], byte_order), d[span.stop :])
        for t, u, d in loop
    ]
    per_turn = {uuid: counter + 1 for _, uuid, _, counter, _ in parts}
    for turn in range(sys.maxsize):
        for time_s, uuid, head, counter, tail in parts:
            number = ((counter + turn * per_turn[uuid]) % 65536).to_bytes(2, byte_order)
            yield Packet(time_s + turn * _LOOP_S, uuid, head + number + tail)


def footprint():
    process = psutil.Process()
    # Without pages of files: the kernel drops idle ones, which would hide growth.
    memory = process.memory_info()
    return (memory.rss - memory.shared) / 2**20, process.num_fds(), process.num_threads()


def soak(name, days):
    packets = endless(*FORMATS[name])
    pipeline = PacketPipeline(Pipeline(load_model(), "soak"), motion=True, pulse=True)
    chance, rates = random.Random(0).random, 0
    outcomes, warm, start_s = Counter(), None, time.process_time()
    for packet in packets:
        if packet.time_s >= days * _DAY_S:
            break
        if warm is None and packet.time_s >= _WARM_UP_S:
            warm = footprint()
        if chance() >= LOSS:
            for message in pipeline.feed(packet):
                encode(message)
                if isinstance(message, Prediction):
                    outcomes[message.reason or "answered"] += 1
                rates += isinstance(message, Pulse) and message.bpm is not None
    mb, descriptors, threads = (now - then for now, then in zip(footprint(), warm, strict=True))
    shares = ", ".join(f"{key} {n / outcomes.total():.0%}" for key, n in outcomes.most_common(2))
    print(
        f"{name}: {days:g} days in {time.process_time() - start_s:.0f} s, "
        f"{pipeline.decoder.timeline.gaps} gaps, {outcomes.total()} predictions ({shares}), "
        f"{rates} pulse rates; after the first hour {mb:+.2f} MB, "
        f"{descriptors:+} descriptors, {threads:+} threads",
        flush=True,
    )
    return mb < MAX_GROWTH_MB and descriptors <= 0 and threads <= 0


if __name__ == "__main__":
    days = float(sys.argv[1]) if sys.argv[1:] else 1
    with ProcessPoolExecutor(len(FORMATS)) as pool:
        steady = list(pool.map(soak, FORMATS, [days] * len(FORMATS)))
    sys.exit(None if all(steady) else "The process grew.")
