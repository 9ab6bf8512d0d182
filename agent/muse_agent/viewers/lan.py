"""What a phone on the home network needs to open the page: an address, a token and a QR code."""

import io
import os
import secrets
import socket
from ipaddress import IPv4Address
from pathlib import Path

import click
import ifaddr
import segno

from muse_agent.atomic import replacing

# The name prefixes of the adapters of containers, virtual machines and tunnels, which a phone on
# the Wi-Fi cannot reach.
_VIRTUAL = ("docker", "br-", "veth", "virbr", "vmnet", "hassio", "tun", "utun", "wg", "tailscale")


def lan_address() -> str:
    """This machine's most likely address on the home network, else its mDNS name."""
    try:
        adapters = ifaddr.get_adapters()
    except OSError:  # The service's sandbox hides them.
        adapters = []
    addresses = [
        IPv4Address(ip.ip)
        for adapter in adapters
        if not adapter.nice_name.lower().startswith(_VIRTUAL)
        for ip in adapter.ips
        if ip.is_IPv4
    ]
    home = [str(a) for a in addresses if a.is_private and not (a.is_loopback or a.is_link_local)]
    home.sort(key=lambda address: not address.startswith("192.168."))
    return home[0] if home else f"{socket.gethostname().partition('.')[0]}.local"


def own_token_file() -> Path:
    """This user's token file. It is made once, so that a phone stays logged in over restarts."""
    state = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state"
    path = Path(state, "muse-edge", "web-token")
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as file:
            Path(file.name).chmod(0o600)
            file.write(f"{secrets.token_hex(16)}\n".encode())
    return path


def qr_code(link: str, unicode: bool) -> list[str]:
    """The lines of a QR code, always black on white. Without `unicode` they use only spaces."""
    code = segno.make_qr(link)
    if unicode:
        text = io.StringIO()
        code.terminal(text, compact=True)
        return [click.style(line, "bright_white", "black") for line in text.getvalue().splitlines()]
    cells = [click.style("  ", bg=colour) for colour in ("bright_white", "black")]
    # The narrow border lets it fit 80 columns.
    return ["".join(cells[dark] for dark in row) for row in code.matrix_iter(border=2)]
