"""What the Linux kernel says of Bluetooth adapters, with or without BlueZ."""

from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

SYSFS = Path("/sys/class")


def has_adapter() -> bool:
    return any((SYSFS / "bluetooth").glob("hci*"))


def soft_block(adapter: str) -> str:
    return f"adapter {adapter} is blocked. Run 'sudo rfkill unblock bluetooth'."


def block(adapters: Collection[str] = ()) -> str | None:
    """What blocks one of `adapters`, or any adapter if none is named, and the fix."""
    for switch in sorted((SYSFS / "rfkill").glob("*")):
        with suppress(OSError):
            kind, name, soft, hard = (
                (switch / part).read_text().strip() for part in ("type", "name", "soft", "hard")
            )
            # Blocking the built-in adapter is a usual way to make room for a USB one.
            if kind != "bluetooth" or (adapters and name not in adapters):
                continue
            if hard == "1":
                return f"a switch or the firmware blocks {name}. Turn it on there."
            if soft == "1":
                return soft_block(name)
    return None
