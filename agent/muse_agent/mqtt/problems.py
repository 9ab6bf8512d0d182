"""Why messages cannot arrive, and the fix. Each cause has a fixed text, so it is logged once."""

import socket
import ssl

from muse_agent.mqtt.settings import Address

_MISSING_FEATURES = ("Retain not supported", "QoS not supported")
# Room for the largest message of ours, which is a part of a pushed model.
_ADVISED_LIMIT_BYTES = 2**20


def unreachable(address: Address, error: OSError) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return (
            f"the certificate of the broker at {address} was refused "
            f"({error.verify_message.rstrip('.')}). Set ca_file to the authority that signed it, "
            "use a host name that it lists, and check the clock."
        )
    if address.tls and isinstance(error, ssl.SSLError | ConnectionResetError):
        return (
            f"the broker at {address} did not complete the TLS handshake. Check that this port "
            "uses TLS, and whether it needs a client certificate (cert_file, key_file)."
        )
    if isinstance(error, BrokenPipeError):
        return hung_up(address)
    if isinstance(error, socket.gaierror):
        return (
            f"the broker's name {address.host} was not found. Check its spelling and the network."
        )
    if isinstance(error, TimeoutError):
        return silent(address)
    return f"the broker at {address} is not reachable. Start it, or correct the broker URL."


def silent(address: Address) -> str:
    return f"the broker at {address} does not answer. Check the network, or restart the broker."


def hung_up(address: Address) -> str:
    fix = (
        "Check whether it needs a client certificate (cert_file, key_file) and trusts ours."
        if address.tls
        else "If this port uses TLS, start the URL with mqtts://."
    )
    fix += " A broker that forbids retained messages or QoS 1 may also do this."
    return f"the broker at {address} hung up before the login. {fix}"


def refused(address: Address, reason: str) -> str:
    if reason in _MISSING_FEATURES:
        return limited(address)
    if reason == "Unsupported protocol version":
        return f"the broker at {address} refused our version of MQTT. Leave out [mqtt] protocol."
    if reason in ("Server unavailable", "Server busy", "Quota exceeded"):
        return f"the broker at {address} turned us away ({reason.lower()}). Read its log."
    fix = (
        "Set client_id under [mqtt] to one that it accepts."
        if reason == "Client identifier not valid"
        else "Check the username and the password file."
    )
    return f"the broker at {address} refused the login ({reason.lower()}). {fix}"


def limited(address: Address) -> str:
    return (
        f"the broker at {address} must allow retained messages and QoS 1, and does not. "
        "In Mosquitto's settings, take out retain_available and max_qos, and restart it."
    )


def dismissed(address: Address, reason: str) -> str:
    """For an MQTT 5 broker that has said why it ends the connection."""
    if reason in _MISSING_FEATURES:
        return limited(address)
    if reason == "Session taken over":
        return (
            f"the broker at {address} closed the connection, because another agent logged in "
            "with the same id or client_id. Give each its own."
        )
    return lost(address)


def too_large(address: Address, sizes_bytes: dict[str, int]) -> str:
    # Rounded up to whole kilobytes, so that the text stays the same from message to message.
    messages = " or ".join(f"{topic} ({-(-n // 1000)} KB)" for topic, n in sizes_bytes.items())
    return (
        f"the broker at {address} does not take a message of the size of {messages}. Raise its "
        f"limit (Mosquitto's max_packet_size or message_size_limit) to {_ADVISED_LIMIT_BYTES}, "
        "and restart it."
    )


def denied(address: Address, topics: list[str], suggest_doctor: bool = True) -> str:
    return (
        f"the broker at {address} does not pass on {' or '.join(topics)}. In its access list, let "
        "this user read and write there, and restart it; or correct prefix, id or client_id."
    ) + " 'muse-agent doctor broker' prints the lines to add." * suggest_doctor


def lost(address: Address) -> str:
    return (
        f"the broker at {address} closed the connection. If this repeats, read its log, "
        "check its access list, and check that no other agent uses the same id or client_id."
    )


def unexpected(address: Address, error: Exception) -> str:
    return (
        f"the connection to the broker at {address} failed unexpectedly "
        f"({type(error).__name__}). Check that an MQTT broker listens there."
    )
