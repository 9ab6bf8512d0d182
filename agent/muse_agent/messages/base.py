"""What every payload carries, and the types that several of them share."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

Reason = Literal["warming_up", "no_contact", "artifact", "gap", "uncertain"]
Share = Annotated[float, Meta(ge=0, le=1)]
Percent = Annotated[float, Meta(ge=0, le=100)]
Count = Annotated[int, Meta(ge=0)]
Amount = Annotated[float, Meta(ge=0)]


class Message(Struct, tag_field="type", kw_only=True):
    """What every payload carries. A subclass's tag is its `type` and the end of its topic."""

    schema: Literal[1] = 1
    id: str

    @property
    def topic_name(self) -> str:
        return str(self.__struct_config__.tag)


class SignalMessage(Message, kw_only=True):
    """`time` is UTC in ISO 8601; `sample` counts the EEG samples received until then."""

    time: str | None
    sample: Count
