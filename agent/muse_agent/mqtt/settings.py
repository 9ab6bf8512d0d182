"""Where the broker is and how to log in to it. No error here quotes what could be a secret."""

import re
import ssl
import zlib
from pathlib import Path
from typing import Literal, NamedTuple
from urllib.parse import urlsplit

from msgspec import Struct

from muse_agent.errors import SettingsError
from muse_agent.mqtt.credentials import find_secret
from muse_agent.mqtt.names import check_prefix

Protocol = Literal["3.1.1", "5"]

_PORTS = {"mqtt": 1883, "mqtts": 8883}


class Address(NamedTuple):
    host: str
    port: int
    tls: bool

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class BrokerSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The `[mqtt]` table. Raises SettingsError if it cannot be right; opens no file until asked.

    Attributes:
        broker: `mqtt://host[:port]`, or `mqtts://host[:port]` for TLS.
        password_file: If absent, the systemd credential `mqtt-password` goes with `username`.
        ca_file: Trusted instead of the system's authorities.
        key_file: May be left out if `cert_file` holds the key too.
        client_id: For the agent alone; see `agent_client_id`.
        protocol: The version of MQTT. If absent, 5 is tried first and then 3.1.1.
    """

    broker: str = "mqtt://localhost:1883"
    prefix: str = "muse"
    username: str | None = None
    password_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    client_id: str | None = None
    protocol: Protocol | None = None

    def __post_init__(self) -> None:
        check_prefix(self.prefix)
        if not self.address.tls and (self.ca_file or self.cert_file or self.key_file):
            raise SettingsError(
                "certificates are set, but the broker URL asks for no TLS. Start it with mqtts://."
            )
        if self.key_file and not self.cert_file:
            raise SettingsError("key_file is set without cert_file. Set both.")
        if self.password_file and not self.username:
            raise SettingsError("password_file is set without username. Set both.")
        if self.username and not (self.username.isprintable() and len(self.username) <= 1000):
            raise SettingsError("username must be one line of at most 1000 characters.")
        if (name := self.client_id) is not None and not (
            name.strip() and name.isprintable() and len(name) <= 300
        ):
            raise SettingsError("client_id must be one line of 1 to 300 characters, or left out.")

    def agent_client_id(self, id: str, several: bool = False) -> str:
        """The client id of the headband `id`, which may be one of `several` in the settings.

        It is the same on each start, so that the broker drops a dead connection at once. By default
        it has no '/', '+' or '#': Mosquitto's login plugins deny everything to such a client.
        """
        if self.client_id:
            return f"{self.client_id}-{id}" if several else self.client_id
        return f"muse-edge-{id}-{zlib.crc32(self.prefix.encode()):08x}"

    @property
    def address(self) -> Address:
        url = self.broker.strip()
        if "@" in url:
            raise SettingsError(
                "the broker URL holds a user name or password, which others could read. "
                "Take it out, and set username and password_file."
            )
        try:
            parts = urlsplit(url if "://" in url else f"mqtt://{url}")
            host, port = parts.hostname or "", parts.port
            host.encode("idna")
            plain = parts.path in ("", "/") and not parts.query and not parts.fragment
            if plain and port != 0 and re.fullmatch(r"[\w.:%-]+", host):
                default_port = _PORTS[parts.scheme]
                return Address(host, port or default_port, parts.scheme == "mqtts")
        except (ValueError, KeyError):
            pass
        raise SettingsError(
            "the broker URL is not understood. Write mqtt://HOST:1883, "
            "or mqtts://HOST:8883 for TLS."
        )

    def password(self) -> str | None:
        if not self.username:
            return None
        return find_secret(self.password_file, "mqtt-password", "the broker's password file")

    def tls_context(self) -> ssl.SSLContext | None:
        """A context that verifies the broker's certificate and name; nothing turns that off."""
        if not self.address.tls:
            return None
        ca, cert, key = (
            _readable(name, getattr(self, name)) for name in ("ca_file", "cert_file", "key_file")
        )
        try:
            context = ssl.create_default_context(cafile=ca)
        except ssl.SSLError:
            raise SettingsError(
                f"ca_file {ca} holds no certificate. Give a PEM file, saved as UTF-8."
            ) from None
        # Python 3.13 began to refuse authorities without a key usage, as most home-made ones are.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        if cert:
            try:
                # Given no passphrase at all, OpenSSL would wait for one on the terminal.
                context.load_cert_chain(cert, key, password="")
            except ssl.SSLError:
                raise SettingsError(
                    "cert_file and key_file are not a certificate and its key. "
                    "Give PEM files, and a key without a passphrase."
                ) from None
        return context


def _readable(setting: str, name: str | None) -> str | None:
    if not name:
        return None
    try:
        path = Path(name).expanduser()
        path.open("rb").close()
    except (OSError, ValueError, RuntimeError):
        raise SettingsError(f"{setting} cannot be read. Check its path and rights.") from None
    return str(path)
