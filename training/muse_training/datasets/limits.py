"""Refuses a recording that is too large before it is loaded, from an estimate of its length."""

import gzip
import logging
import os
import sys
import zipfile
import zlib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from muse_agent.errors import MuseError, RecordingError
from muse_agent.model.frontend import Frontend
from muse_agent.recordings import channels_in, open_recording
from muse_agent.recordings.formats.archive import head
from muse_agent.recordings.hints import Hints
from muse_agent.samples import RATE_HZ
from muse_training.datasets import Trial

MAX_HOURS = 24
# This many values take 3.2 GB while they are computed.
MAX_FEATURE_VALUES = 400_000_000
# Each value is held three times in float64: as read, once joined, and once filtered.
_BYTES_A_VALUE = 24
# A smaller file is read in moments, whatever it holds.
_SMALL_BYTES = 2**23
_MEASURED_PACKED_BYTES, _MEASURED_BYTES = 2**20, 2**28
_ADVICE = "Split it into shorter files, or use only a part."


def check_recordings(
    trials: Sequence[Trial], n_channels: int, frontends: Sequence[Frontend] = ()
) -> None:
    """Raises MuseError if a file of `trials` is too long, or too large for this process."""
    whole = {trial.span.path for trial in trials if trial.span and not trial.whole}
    for path, hints in {t.span.path: t.span.hints for t in trials if t.span}.items():
        # A file that cannot be measured is passed over, since reading it will name the fault.
        with suppress(RecordingError, OSError, ValueError, zlib.error, zipfile.BadZipFile):
            samples = _samples(path, hints)
            about = f"{path} is too large: it holds about {samples / RATE_HZ / 3600:.1f} hours"
            if samples > MAX_HOURS * 3600 * RATE_HZ:
                raise MuseError(f"{about}, and the limit is {MAX_HOURS} a recording. {_ADVICE}")
            features = samples * features_a_sample(frontends) * (path in whole)
            check_features(features)
            needed = _BYTES_A_VALUE * (samples * n_channels + features)
            if samples and needed > (limit := _memory_bytes()):
                raise MuseError(
                    f"{about}, which need {needed / 1e9:.2f} GB of memory, and the limit here "
                    f"leaves {limit / 1e9:.2f}. {_ADVICE}"
                )


def features_a_sample(frontends: Sequence[Frontend]) -> float:
    """How many feature values each sample of signal gives rise to."""
    return sum(
        len(f.input_names()) * (len(f.channels) if f.each_channel else 1) / f.hop_samples
        for f in frontends
    )


def check_features(n_values: float) -> None:
    """Raises MuseError if `n_values` feature values are over the limit."""
    if n_values > MAX_FEATURE_VALUES:
        raise MuseError(
            f"the features would pass the limit of {MAX_FEATURE_VALUES // 10**6} million values. "
            "Raise hop_s in the recipe, or use fewer channels or --people."
        )


def _samples(path: Path, hints: Hints) -> float:
    """About how many samples at 256 Hz a file or a folder of captures holds; 0 for a small one."""
    files = sorted(filter(Path.is_file, path.iterdir())) if path.is_dir() else [path]
    measured = [_measure(file) for file in files]
    size = sum(unpacked for unpacked, _ in measured)
    if size < _SMALL_BYTES:
        return 0
    data = head(max(files, key=lambda file: file.stat().st_size))
    if data.startswith((b"0       ", b"\xffBIOSEMI")):
        return size * _edf_seconds_a_byte(data) * RATE_HZ
    if data.startswith(b"XDF:"):
        # A sample is a timestamp and float32 values, and other streams take about as much again.
        return size / (18 + 8 * len(channels_in(path, hints))) * RATE_HZ / _rate_hz(path, hints)
    text = max(measured)[1] or data
    lines = size * sum(map(bool, map(bytes.strip, text.splitlines()))) / len(text)
    if b"273e00" in data[:4096].lower():
        return 3 * lines  # A classic headband's packet holds 12 samples of one channel in four.
    return lines * RATE_HZ / _rate_hz(path, hints)


def _rate_hz(path: Path, hints: Hints) -> float:
    # Warnings about the file are silenced here, since reading it will give them again.
    disabled = logging.root.manager.disable
    logging.disable(max(disabled, logging.WARNING))
    try:
        return open_recording(path, None, hints=hints).rate_hz
    except RecordingError:  # The file may be unreadable only because it is too long.
        return RATE_HZ
    finally:
        logging.disable(disabled)


def _edf_seconds_a_byte(header: bytes) -> float:
    count = int(header[252:256])
    fields = header[256 + 216 * count :]
    values = sum(int(fields[8 * i : 8 * i + 8]) for i in range(count))
    return float(header[244:252]) / max(1, values * (3 if header[0] == 0xFF else 2))


def _measure(path: Path) -> tuple[float, bytes]:
    """The unpacked size, and excerpts of a gzip file, whose size is estimated from its start."""
    size = path.stat().st_size
    with path.open("rb") as file:
        magic = file.read(2)
        file.seek(0)
        if magic == b"PK":
            sizes = [entry.file_size for entry in zipfile.ZipFile(file).infolist()]
            return max(sizes, default=0), b""
        if magic != b"\x1f\x8b":
            return size, b""
        unpacked, count, excerpts = gzip.GzipFile(fileobj=file), 0, b""
        with suppress(EOFError):
            while file.tell() < _MEASURED_PACKED_BYTES and count < _MEASURED_BYTES:
                if not (piece := unpacked.read(2**20)):
                    break
                count, excerpts = count + len(piece), excerpts + piece[:4096]
        return count * size / file.tell(), excerpts


def _memory_bytes() -> float:
    """What the machine, a container and `ulimit` leave this process, as far as Linux tells."""
    if sys.platform != "linux":
        return float("inf")
    import resource

    page = os.sysconf("SC_PAGE_SIZE")
    mapped, resident, *_, data, _ = map(int, Path("/proc/self/statm").read_text().split())
    room = [os.sysconf("SC_PHYS_PAGES") * page]
    for kind, pages in ((resource.RLIMIT_AS, mapped), (resource.RLIMIT_DATA, data)):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            room.append(limit - pages * page)
    with suppress(OSError, ValueError):
        group = Path("/proc/self/cgroup").read_text().rpartition("::")[2].strip()
        room.append(int(Path(f"/sys/fs/cgroup{group}/memory.max").read_text()) - resident * page)
    return min(room)
