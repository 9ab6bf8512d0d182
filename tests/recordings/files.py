"""Signals, and the files that other tools would save them in."""

import csv
import struct
from types import SimpleNamespace

import numpy as np

from muse_agent.recordings import open_recording
from muse_agent.recordings.hints import Hints
from muse_agent.samples import CHANNELS, UV_PER_COUNT

START_S = 1_700_000_000.0


def noise(n=3000, seed=0):
    """Shape (n, 4), on a classic headband's grid."""
    return np.random.default_rng(seed).normal(0, 60, (n, 4)).round() * UV_PER_COUNT


def times(n, rate_hz=256):
    return START_S + np.arange(n) / rate_hz


def write_rows(path, rows, **dialect):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, **{"lineterminator": "\n"} | dialect).writerows(rows)
    return path


def write_table(path, stamps, uv, header=("timestamps", *CHANNELS)):
    rows = ([stamp, *row] for stamp, row in zip(stamps, uv.tolist(), strict=True))
    return write_rows(path, [header, *rows])


def read(path, channels=CHANNELS, **hints):
    """The file's own samples, shape (n, channels), and the rows that follow a gap.

    `holes` has the first row and the length of each run of rows without any value.
    """
    recording = open_recording(path, channels, hints=Hints(**hints))
    chunks = list(recording.own_chunks())
    starts = np.cumsum([0, *(chunk.uv.shape[1] for chunk in chunks)])
    uv = np.hstack([chunk.uv for chunk in chunks]).T
    edges = np.flatnonzero(np.diff(np.isnan(uv).all(axis=1), prepend=False, append=False))
    return SimpleNamespace(
        uv=uv,
        holes=[(start, end - start) for start, end in edges.reshape(-1, 2).tolist()],
        gaps=[int(start) for start, chunk in zip(starts, chunks, strict=False) if chunk.gap],
        start_s=chunks[0].time_s,
        rate_hz=recording.rate_hz,
        format=recording.format,
    )


def xdf_chunk(tag, content):
    return struct.pack("<BIH", 4, len(content) + 2, tag) + content


def xdf(*streams, desc=""):
    """An XDF file of (type, labels, times, values) streams; a time of None is left out."""
    data = b"XDF:" + xdf_chunk(1, b"<info><version>1.0</version></info>")
    for id, (kind, labels, _, _) in enumerate(streams, 1):
        channels = "".join(f"<channel><label>{label}</label></channel>" for label in labels)
        header = (
            f"<info><name>Muse</name><type>{kind}</type>"
            f"<nominal_srate>{0 if kind == 'Markers' else 256}</nominal_srate>"
            f"<channel_count>{len(labels)}</channel_count><channel_format>float32</channel_format>"
            f"<desc><channels>{channels}</channels>{desc}</desc></info>"
        )
        data += xdf_chunk(2, struct.pack("<I", id) + header.encode())
    for id, (_, _, stamps, values) in enumerate(streams, 1):
        samples = [
            (b"\0" if stamp is None else struct.pack("<Bd", 8, stamp)) + row.astype("<f4").tobytes()
            for stamp, row in zip(stamps, values, strict=True)
        ]
        for part in (samples[at : at + 100] for at in range(0, len(samples), 100)):
            data += xdf_chunk(3, struct.pack("<IBI", id, 4, len(part)) + b"".join(part))
    return data
