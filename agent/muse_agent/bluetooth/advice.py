"""What a user can do about each kind of failure on this operating system."""

import sys

if sys.platform == "linux":
    _RESTART = "run 'sudo systemctl restart bluetooth'"
else:
    _RESTART = "switch this computer's Bluetooth off and on"

_RETRYING = "Trying again; if this goes on,"

RESTART = f"To mend it, {_RESTART}."
NOT_FOUND = (
    "Switch it on, bring it near, and close any app that uses it. The Muse 2014 is not supported."
)
LOSS = (
    "Bring the headband nearer, in sight of the computer; move Wi-Fi to 5 GHz or use a cable; "
    "or try a USB Bluetooth adapter on an extension lead."
)
CANNOT_CONNECT = f"{_RETRYING} bring the headband nearer, or use a USB Bluetooth adapter."
LINK_BROKE = f"{_RETRYING} bring the headband nearer, charge it, or use a USB Bluetooth adapter."
CALL_FAILED = f"{_RETRYING} switch the headband off and on, then {_RESTART}."
NO_EEG = (
    f"{_RETRYING} switch the headband off and on, "
    "then report the line 'no EEG came' of the agent's log."
)
SMALL_PACKETS = "Use an adapter with Bluetooth 4.2 or later" + (
    ", and take any ExchangeMTU out of /etc/bluetooth/main.conf."
    if sys.platform == "linux"
    else "."
)
NO_AUX = (
    "this headband sends no AUX, the auxiliary electrode, so a model that reads it cannot answer. "
    "Use a model trained without --aux, or a classic Muse; an Athena's is not read."
)


def silent_channels(names: list[str]) -> str:
    return (
        f"the headband sends no EEG from {', '.join(names)}; the other channels go on. "
        "Switch it off and on. If that does not help, it may be damaged."
    )
