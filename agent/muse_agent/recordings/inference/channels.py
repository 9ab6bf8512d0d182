"""Finds electrodes among a file's labels, however each tool spells them."""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise

from muse_agent.errors import RecordingError
from muse_agent.samples import AUX, CHANNELS

_ELECTRODE = re.compile(r"(fp|af|ft|fc|tp|cp|po|[ftcpoin])(z|10|[1-9])")
_NUMBERED = re.compile(r"(?:raw|muse)*(eeg|electrode|ch|chan|channel|eegch|eegchannel)(\d{1,3})")
# Stripped from a heading: a unit, punctuation, and EEGEdu's time in an epoch, as in `ch0_4ms`.
_NOT_THE_NUMBER = re.compile(r"[(\[].*|(?<=\d)[_ ]\d+ ?ms$|[^a-z0-9]")
NOT_RAW = re.compile(
    r"delta|theta|alpha|beta|gamma|hsi|horseshoe|qual|good|fit|power|psd|fft|band|contact|imped"
)
# The right input is the one in the USB port. Only some models have a left one.
_AUX = re.compile(r"(raw|eeg)*(right|r)?aux(iliary)?(right|r|1)?")
_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_MUSE_2014 = ("TP9", "Fp1", "Fp2", "TP10")
_CHOOSE = "Give the numbers of the right ones with --columns."
_NAMED_TWICE = "--columns names one column twice. Give different ones."
ONE_EPOCH_A_ROW = "it has one epoch a row. Save it with one sample a row."
_UV_PER_UNIT = {"v": 1e6, "volt": 1e6, "mv": 1e3, "millivolt": 1e3, "nv": 1e-3}


def electrode(label: str) -> str | None:
    """The 10-10 name in a label such as `RAW_TP9`, `Af7.` or `EEG Fp1-REF`, if it is raw EEG."""
    text = re.sub(r"^(raw|eeg)+", "", label.lower().strip())
    found = [m for word in re.findall(r"[a-z0-9]+", text) if (m := _ELECTRODE.fullmatch(word))]
    # A second electrode makes a bipolar pair, unless it is a usual reference.
    if not found or NOT_RAW.search(text) or any(m[0] not in ("fpz", "cz") for m in found[1:]):
        return None
    name = found[0][1].upper().replace("FP", "Fp") + found[0][2]
    return _OLD_NAMES.get(name, name)


def find_channels(labels: Sequence[str], columns: Sequence[str] = ()) -> dict[str, int]:
    """The position of each EEG channel by its name. Raises ValueError with cause and fix.

    A few numbered channels are a Muse's, in its order. Many are named `ch1`, `ch2` and so on.

    Args:
        columns: The Muse's four, if the user has named them.
    """
    if columns:
        return _chosen(labels, columns)
    found: dict[str, int] = {}
    # If there are both `TP9` and `TP9_filtered`, the plainer label is the raw signal.
    for index in sorted(range(len(labels)), key=lambda i: (_plainness(labels[i]), i)):
        name = electrode(labels[index])
        if name and labels[found.setdefault(name, index)] == labels[index] and found[name] != index:
            raise ValueError(f"two channels are called {labels[index][:40]}. {_CHOOSE}")
    if set(found) == set(_MUSE_2014):
        return {new: found[old] for new, old in zip(CHANNELS, _MUSE_2014, strict=True)}
    return dict(sorted(found.items(), key=lambda item: item[1])) or _numbered(labels)


def _plainness(label: str) -> int:
    return len(re.sub(r"raw|eeg|[^a-z]", "", label.lower()))


def _chosen(labels: Sequence[str], columns: Sequence[str]) -> dict[str, int]:
    positions = [_position(labels, column) for column in columns]
    if len(set(positions)) < len(positions):
        raise ValueError(_NAMED_TWICE)
    return dict(zip(CHANNELS, positions, strict=True))


def _position(labels: Sequence[str], column: str) -> int:
    """Where the column is that a user gave by its heading or its number."""
    headings = [label.strip().casefold() for label in labels]
    if re.fullmatch(r"[0-9]{1,9}", column) and 1 <= int(column) <= len(labels):
        return int(column) - 1
    if headings.count(column.casefold()) == 1:
        return headings.index(column.casefold())
    raise ValueError(
        f"'{column[:40]}' is not one of its columns. Give --columns headings that occur "
        f"once, or numbers from 1 to {len(labels)}."
    )


def find_aux(labels: Sequence[str], channels: Mapping[str, int], column: str | None) -> int | None:
    """The position of the auxiliary input, if there is one. Raises ValueError with cause and fix.

    Args:
        channels: The positions of the EEG channels.
        column: The input's column, if the user has named it.
    """
    if column is not None:
        if (position := _position(labels, column)) in channels.values():
            raise ValueError(_NAMED_TWICE)
        return position
    others = [i for i in range(len(labels)) if i not in channels.values()]
    for position in others:
        if _AUX.fullmatch(_NOT_THE_NUMBER.sub("", labels[position].lower())):
            return position
    # With six or more numbered channels, tools disagree on which is the right-hand input.
    numbered = numbered_positions(labels)
    after = numbered[numbered.index(channels["TP10"]) + 1 :] if channels["TP10"] in numbered else []
    return after[0] if len(after) == 1 and after[0] in others else None


def _numbers(labels: Sequence[str]) -> list[tuple[int, int, str]]:
    """The number, position and stem of each numbered channel, in the order of the numbers."""
    words = (_NOT_THE_NUMBER.sub("", label.lower().strip()) for label in labels)
    return sorted(
        (int(m[2]), i, m[1]) for i, w in enumerate(words) if (m := _NUMBERED.fullmatch(w))
    )


def numbered_positions(labels: Sequence[str]) -> list[int]:
    """Where the numbered channels are, in order; none if any label names an electrode."""
    return [] if any(map(electrode, labels)) else [index for _, index, _ in _numbers(labels)]


def _numbered(labels: Sequence[str]) -> dict[str, int]:
    found = _numbers(labels)
    for (number, index, _), (following, _, _) in pairwise(found):
        if number == following:
            twice = f"two channels have the number {number}. {_CHOOSE}"
            raise ValueError(ONE_EPOCH_A_ROW if labels[index].endswith("ms") else twice)
    # Up to this many numbered channels are taken as a Muse's. An Athena has up to four auxiliary
    # inputs, but `ch1` to `ch8` is more likely another device.
    most = 8 if found and found[0][2].startswith("eeg") else 6
    if len(found) <= most and [number for number, _, _ in found[:4]] in (
        [0, 1, 2, 3],
        [1, 2, 3, 4],
    ):
        return {name: index for name, (_, index, _) in zip(CHANNELS, found, strict=False)}
    return {f"ch{number}": index for number, index, _ in found}


def uv_per_unit(text: str) -> float:
    """Microvolts in the unit that ends `text`, as in `mV` or `TP9 (V)`; 1 if it names none."""
    words = re.findall(r"[^\s_()\[\]]+", text.lower())
    return _UV_PER_UNIT.get(words[-1].removesuffix("s"), 1.0) if words else 1.0


def positions_of(owner: str, present: Sequence[str], wanted: Sequence[str]) -> list[int]:
    """Where each wanted channel is among those present. Raises RecordingError."""
    if missing := [name for name in wanted if name not in present]:
        listed = ", ".join(present[:8]) + (", ..." if len(present) > 8 else "")
        fix = "Use a recording and a model with the same channels."
        if set(missing) <= set(CHANNELS):
            fix = f"If it is a Muse's, name the columns of {', '.join(CHANNELS)} with --columns."
        elif missing == [AUX]:
            fix = (
                "AUX is an extra electrode. Use a model without it; or, if a column holds it, "
                "name that column as the fifth of --columns."
            )
        raise RecordingError(
            f"{owner} has no channel {', '.join(missing[:8])}; it has {listed}. {fix}"
        )
    return [present.index(name) for name in wanted]
