"""A week of simulated packets through the pipeline at full speed, with 1 % of them lost.

Exits with an error if the process grows. Give a number of days to change the length.
"""

import random
import sys
import time
from collections import Counter
from itertools import islice

import psutil

from muse_agent.messages import Prediction, encode
from muse_agent.model.runner import load_model
from muse_agent.pipeline import PacketPipeline, Pipeline
from muse_agent.protocol import control
from muse_agent.protocol.packets import Packet
from muse_agent.simulator.encoders import athena_packets, classic_packets
from muse_agent.simulator.wearer import Wearer

LOSS = 0.01
MAX_GROWTH_MB = 2
_DAY_S, _WARM_UP_S = 86400, 3600
# A whole number of turns of Athena's 8-bit block counter, and of classic packets.
_LOOP_S = 192


def endless(pack, counter_at, byte_order):
    """One loop of packets again and again, with the clock and the counters running on."""
    data = {*control.CLASSIC.data, *control.ATHENA.data}
    loop = [p for p in pack(islice(Wearer(), 8 * _LOOP_S)) if p.uuid in data]
    span = slice(counter_at, counter_at + 2)
    parts = [
        (t, u, d[: span.start], int.from_bytes(d[span], byte_order), d[span.stop :])
        for t, u, d in loop
    ]
    turn_length = 1 + max(part[3] for part in parts)
    for turn in range(sys.maxsize):
        for time_s, uuid, head, counter, tail in parts:
            number = ((counter + turn * turn_length) % 65536).to_bytes(2, byte_order)
            yield Packet(time_s + turn * _LOOP_S, uuid, head + number + tail)


def footprint():
    process = psutil.Process()
    return process.memory_info().rss / 2**20, process.num_fds(), process.num_threads()


def soak(name, packets, days):
    pipeline, chance = PacketPipeline(Pipeline(load_model(), "soak")), random.Random(0).random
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
    mb, descriptors, threads = (now - then for now, then in zip(footprint(), warm, strict=True))
    shares = ", ".join(f"{key} {n / outcomes.total():.0%}" for key, n in outcomes.most_common(2))
    print(
        f"{name}: {days:g} days in {time.process_time() - start_s:.0f} s, "
        f"{pipeline.decoder.timeline.gaps} gaps, {outcomes.total()} predictions ({shares}); after "
        f"the first hour {mb:+.2f} MB, {descriptors:+} descriptors, {threads:+} threads",
        flush=True,
    )
    return mb < MAX_GROWTH_MB and descriptors <= 0 and threads <= 0


if __name__ == "__main__":
    days = float(sys.argv[1]) if sys.argv[1:] else 7
    steady = [
        soak("classic", endless(classic_packets, 0, "big"), days),
        soak("Athena", endless(athena_packets, 1, "little"), days),
    ]
    sys.exit(None if all(steady) else "The process grew.")
