"""Who may read the page, and whose commands it takes. Pure: it looks only at request headers."""

import hashlib
import hmac
import ipaddress
from collections.abc import Mapping
from urllib.parse import urlsplit

from muse_agent.errors import SettingsError

_MIN_TOKEN_LENGTH = 16
_MAKE_TOKEN = "Pass --lan alone to have one made, or a file of your own as --token-file FILE."
_COOKIE = "muse_edge"
_COOKIE_LIFE_S = 365 * 86400

Headers = Mapping[str, str]


def is_loopback(host: str) -> bool:
    """Whether `host` is loopback, judged by its spelling, since DNS can point a name anywhere."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def check_token(host: str, token: str | None) -> None:
    """Raise SettingsError unless it is safe to listen on `host`."""
    if token is None and not is_loopback(host):
        raise SettingsError(f"others can reach {host!r}, so the page needs a token. {_MAKE_TOKEN}")
    if token is not None and len(token.strip()) < _MIN_TOKEN_LENGTH:
        raise SettingsError(f"the token has under {_MIN_TOKEN_LENGTH} characters. {_MAKE_TOKEN}")


class Login:
    """The page's token, or None for a page that is open to this machine alone.

    A browser that has given the token keeps its digest in a cookie.
    """

    def __init__(self, token: str | None) -> None:
        self._key = _digest(token) if token else ""

    def answers_to(self, headers: Headers) -> bool:
        """Whether the request's host name is one that we serve. Raises ValueError for nonsense.

        In DNS rebinding, another site points its own name at this machine, and the browser then
        takes us for that site. A token stops that, since our cookie is not sent to that name.
        Without a token, only the name gives it away.
        """
        host = urlsplit(f"//{headers.get('Host', '')}").hostname or ""
        return bool(self._key) or is_loopback(host)

    def is_token(self, text: str) -> bool:
        return self._is_key(_digest(text))

    def admits(self, headers: Headers) -> bool:
        # The header is split by hand, because a cookie parser would give up at an odd cookie of
        # another program on this host.
        cookies = (part.strip().partition("=") for part in headers.get("Cookie", "").split(";"))
        keys = [value for name, _, value in cookies if name.startswith(_COOKIE)]
        keys.append(_digest(headers.get("Authorization", "").removeprefix("Bearer ")))
        return not self._key or any(map(self._is_key, keys))

    def cookie(self) -> str:
        """The value of a Set-Cookie header that logs a browser in."""
        # All ports of a host share their cookies, so each token needs a cookie name of its own.
        name = f"{_COOKIE}_{_digest(self._key)[:8]}"
        return f"{name}={self._key}; Max-Age={_COOKIE_LIFE_S}; HttpOnly; SameSite=Lax"

    def _is_key(self, text: str) -> bool:
        given = text.encode(errors="replace")
        return bool(self._key) and hmac.compare_digest(given, self._key.encode())


def from_another_site(headers: Headers) -> bool:
    """Whether a browser sent this request for a page that is not ours, even one on another port.

    No page can change these headers. Browsers send Sec-Fetch-Site only over TLS and to loopback,
    but Origin with every POST. A request with neither comes from a program such as curl.
    """
    if "Sec-Fetch-Site" in headers:
        return headers["Sec-Fetch-Site"] != "same-origin"
    if "Origin" in headers:
        return headers["Origin"].partition("://")[2] != headers.get("Host")
    return False


def _digest(token: str) -> str:
    return hashlib.sha256(token.strip().encode(errors="replace")).hexdigest()
