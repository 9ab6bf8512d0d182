"""The payloads that describe the daemon and sum up its other messages."""

from typing import Literal

from msgspec import Struct

from muse_agent.messages.base import Count, Message, Percent
from muse_agent.messages.measurements import Contact

Link = Literal["searching", "connecting", "streaming", "unavailable", "stopped"]


class ModelStatus(Struct, kw_only=True):
    """One further model. `model` is the name inside its file, or null if it could not be loaded.

    `problem` says why it could not be loaded or run. `enabled` is false while it is switched off.
    """

    model: str | None
    labels: list[str]
    channels: list[str]
    per_trial: bool = False
    enabled: bool = True
    problem: str | None = None


class Status(Message, tag="status", kw_only=True):
    """The daemon's health. `problem` says in one line what is wrong and how to mend it.

    `channels` are the electrodes that the main model reads, and `per_trial` says whether it
    answers markers instead of windows. `models` describes each further model, by its name.
    """

    link: Link
    problem: str | None
    headband: str | None
    firmware: str | None
    battery_percent: Percent | None
    loss_percent: Percent
    gaps: Count
    damaged_packets: Count
    dropped_messages: Count
    reconnects: Count
    version: str
    model: str
    labels: list[str]
    channels: list[str] = []
    per_trial: bool = False
    models: dict[str, ModelStatus] = {}


class Summary(Message, tag="summary", kw_only=True):
    """What Home Assistant's sensors read. What is not known is null or left out.

    `state` is the settled label, or why there is none; `bands_percent` is a mean over 30 s,
    `bpm` a median over 30 s, and `blinks_per_min` covers up to 2 min. The angles are those of the
    head at rest. `problem` is that of `status`. `models` has each further model's state. `level`
    is a sitting's mean over 5 s. `total_worn_min` counts all wearings, and survives a restart.
    """

    state: str
    worn: bool
    contact: dict[str, Contact]
    bands_percent: dict[str, int]
    battery_percent: int | None
    link: Link
    problem: str | None = None
    blinks_per_min: int | None = None
    bpm: int | None = None
    moving: bool | None = None
    pitch_deg: int | None = None
    roll_deg: int | None = None
    models: dict[str, str] = {}
    level: int | None = None
    total_worn_min: float | None = None
