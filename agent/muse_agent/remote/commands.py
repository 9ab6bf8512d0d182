"""The JSON payloads of remote commands: `muse/<id>/command`, `reply` and `eeg`."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from muse_agent.messages import Count, Message, SignalMessage

MAX_LEASE_S = 60
MAX_FURTHER_MODELS = 8
MAX_UPLOAD_BYTES = 16 * 2**20
MAX_PART_BYTES = 96 * 2**10
# The agent gives up on a model after this long without a part.
UPLOAD_PATIENCE_S = 20

RequestId = Annotated[str, Meta(min_length=1, max_length=64)]
Sha256 = Annotated[str, Meta(pattern="^[0-9a-f]{64}$", max_length=64)]
ModelName = Annotated[str, Meta(pattern="^[A-Za-z0-9_-]{1,64}$", max_length=64)]


# A name that is not given stays out of the JSON, so that an older agent still takes the command.
class _Action(Struct, tag_field="kind", forbid_unknown_fields=True, omit_defaults=True):
    pass


class Stream(_Action, tag="stream"):
    """Publish raw EEG for `lease_s` more seconds. Repeat it to renew; 0 gives the lease up."""

    lease_s: Annotated[float, Meta(ge=0, le=MAX_LEASE_S)]


class Install(_Action, tag="install"):
    """The bytes of a model from `offset` on. `size_bytes` and `sha256` describe the whole file.

    With a `name` it becomes the further model of that name, and without one the main model.
    """

    size_bytes: Annotated[int, Meta(ge=1, le=MAX_UPLOAD_BYTES)]
    sha256: Sha256
    offset: Count
    data: Annotated[bytes, Meta(min_length=1, max_length=MAX_PART_BYTES)]
    name: ModelName | None = None


class RollBack(_Action, tag="roll_back"):
    """Return to the model that ran before the last one installed, under that `name` if given."""

    name: ModelName | None = None


class Remove(_Action, tag="remove"):
    """Stop running the further model of that name."""

    name: ModelName


Action = Stream | Install | RollBack | Remove


class Command(Message, tag="command", kw_only=True):
    """A request to the agent. Renewals of a lease, and parts of a model, share a `request_id`."""

    request_id: RequestId
    action: Action


class Reply(Message, tag="reply", kw_only=True):
    """The agent's answer. `pending` means that `received_bytes` of a model have arrived so far.

    `problem` gives the cause and the fix of a refusal; `model` names the model after a swap.
    """

    request_id: RequestId | None
    outcome: Literal["done", "pending", "refused"]
    problem: str | None = None
    received_bytes: Count | None = None
    model: str | None = None


class Incomplete(Struct):
    """Samples of which some channels, or all, were lost on the radio. A lost value is null.

    `gap` says that the signal was interrupted just before the first.
    """

    gap: bool
    uv: dict[str, list[float | None]]


class Eeg(SignalMessage, tag="eeg", kw_only=True):
    """Unfiltered µV at 256 Hz by channel. `time` and `sample` are those of the last sample.

    `uv` holds only samples measured on every channel, and `gap` says that they do not follow on
    from the last message's. `incomplete` holds the samples just before them, if those lack values.
    """

    gap: bool
    uv: dict[str, list[float]]
    incomplete: Incomplete | None = None
