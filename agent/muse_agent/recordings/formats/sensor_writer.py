"""Writes a capture's motion and optics, one CSV file for each sensor."""

from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from muse_agent.recordings.formats.archive import writing
from muse_agent.recordings.sensors import Samples, Sensor


def write_sensors(eeg_path: Path, parts: Iterable[Samples], start_s: float | None) -> Counter[Path]:
    """Write `night-optics.csv` and its kin beside `night.csv`, and count the rows of each.

    Args:
        start_s: None to give times on the file's clock, as the EEG's CSV does. For an EDF, the
            `at_s` of its first sample: times then count from there, as EDF's do.
    """
    packing = ".gz" if eeg_path.suffix.lower() == ".gz" else ""
    stem = Path(eeg_path.stem).stem if packing else eeg_path.stem
    heading = "timestamps" if start_s is None else "seconds"
    files: dict[Sensor, tuple[Path, Callable[[bytes], int]]] = {}
    rows: Counter[Path] = Counter()
    with ExitStack() as stack:
        for sensor, clock_s, at_s, values in parts:
            if sensor not in files:
                # Optics with other columns, after a change of headband or preset, get a number.
                alike = sum(other.name == sensor.name for other in files)
                name = f"{stem}-{sensor.name}{alike + 1 if alike else ''}.csv{packing}"
                path = eeg_path.with_name(name)
                files[sensor] = path, (write := stack.enter_context(writing(path)))
                write(",".join([heading, *sensor.columns]).encode() + b"\n")
            path, write = files[sensor]
            table = np.column_stack([clock_s if start_s is None else at_s - start_s, values])
            line = "%.6f" + ",%.10g" * len(sensor.columns) + "\n"
            write((line * len(table) % tuple(table.ravel().tolist())).encode())
            rows[path] += len(table)
    return rows
