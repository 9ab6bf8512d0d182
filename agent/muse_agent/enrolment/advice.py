"""What to tell a wearer whose electrodes do not touch well."""

from collections.abc import Collection

from muse_agent.samples import EARS

NOT_WORN = "The headband does not seem to be on a head. If it is off, put it on."
_PLACES = {
    "TP9": "behind the left ear",
    "AF7": "on the left of the forehead",
    "AF8": "on the right of the forehead",
    "TP10": "behind the right ear",
}


def contact_advice(poor: Collection[str]) -> str | None:
    """Names those of the four electrodes that are in `poor`, and how to mend their contact."""
    places = [f"{place} ({name})" for name, place in _PLACES.items() if name in poor]
    if not places:
        return None
    hair = "Move hair aside, dampen" if set(poor) & set(EARS) else "Wipe and dampen"
    return f"Contact is poor {' and '.join(places)}. {hair} the skin, and tighten the band."
