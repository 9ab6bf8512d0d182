"""Why messages cannot arrive, and the fix. A cause keeps its words, so that it is logged once."""

import socket
import ssl

from muse_agent.mqtt.settings import Address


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
    return f"the broker at {address} hung up before the login. {fix}"


def refused(address: Address, reason: str) -> str:
    fix = (
        "Set client_id under [mqtt] to one that it accepts."
        if reason == "Client identifier not valid"
        else "Check the username and the password file."
    )
    return f"the broker at {address} refused the login ({reason.lower()}). {fix}"


def denied(address: Address, topics: list[str]) -> str:
    return (
        f"the broker at {address} does not pass on {' or '.join(topics)}. In its access list, let "
        "this user read and write there, and restart it; or correct prefix, id or client_id."
    )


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
