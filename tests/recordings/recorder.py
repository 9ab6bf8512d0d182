"""Simulated captures, stored as the daemon's recorder stores them."""

import gzip
from itertools import groupby

import numpy as np

from muse_agent.protocol.packets import BREAK, Packet
from muse_agent.recordings.formats.capture import format_line
from muse_agent.samples import Chunk
from muse_agent.simulator.encoders import classic_packets
from tests.recordings.files import START_S, noise


def worn(seconds, seed=0):
    return noise(round(seconds * 256), seed).T


def off_head(seconds):
    """Mains hum from rail to rail."""
    return np.tile(990 * np.sign(np.sin(np.arange(seconds * 256) * 2 * np.pi * 50 / 256)), (4, 1))


def stream(uv, start_s=START_S, encode=classic_packets, **options):
    """The packets of one connection, and the break that ends it."""
    packets = [p._replace(time_s=start_s + p.time_s) for p in encode([Chunk(uv)], **options)]
    return [*packets, Packet(packets[-1].time_s, BREAK, b"\0")]


def save(path, packets):
    """In a name that ends in .gz, each two seconds are a gzip member."""
    batches = groupby(packets, lambda packet: packet.time_s // 2)
    texts = ["".join(map(format_line, batch)).encode() for _, batch in batches]
    path.write_bytes(b"".join(map(gzip.compress, texts) if path.suffix == ".gz" else texts))
    return path


def insert(packets, note):
    """Put a note among the packets, by its time."""
    packets.insert(next(i for i, p in enumerate(packets) if p.time_s > note.time_s), note)
