"""The options that every command which talks to a broker shares."""

import functools
from collections.abc import Callable
from typing import Any

import click

from muse_agent.errors import SettingsError
from muse_agent.mqtt.names import check_id

Command = Callable[..., Any]

_OPTIONS = {
    "prefix": ("TEXT", "Start of every topic.  [default: muse]"),
    "username": ("NAME", "User to log in to the broker as."),
    "password_file": ("FILE", "File that holds this user's password."),
    "ca_file": ("FILE", "Authority that signed the broker's certificate."),
    "cert_file": ("FILE", "Client certificate."),
    "key_file": ("FILE", "Key of the client certificate."),
}


def broker_options(*, optional: bool = False) -> Callable[[Command], Command]:
    """Add --broker and its companions; the command gets them as `broker: BrokerSettings`.

    Each is also read from the environment, as MUSE_BROKER, MUSE_PASSWORD_FILE and so on.

    Args:
        optional: Without --broker on the command line, pass None rather than the local broker.
    """

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_settings(*args: Any, **values: Any) -> Any:
            from muse_agent.mqtt.settings import BrokerSettings

            given = {name: values.pop(name) for name in ("broker", *_OPTIONS)}
            given = {name: value for name, value in given.items() if value is not None}
            settings = None if optional and "broker" not in given else BrokerSettings(**given)
            return command(*args, broker=settings, **values)

        decorated: Command = with_settings
        for name, (metavar, help) in reversed(_OPTIONS.items()):
            flag, envvar = f"--{name.replace('_', '-')}", f"MUSE_{name.upper()}"
            decorated = click.option(flag, metavar=metavar, envvar=envvar, help=help)(decorated)
        default = "" if optional else "  [default: mqtt://localhost:1883]"
        return click.option(
            "--broker",
            metavar="URL",
            envvar=None if optional else "MUSE_BROKER",
            help=f"mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS.{default}",
        )(decorated)

    return decorate


def valid_id(_context: click.Context, _parameter: click.Parameter, id: str | None) -> str | None:
    """The `callback` of an --id option."""
    try:
        return None if id is None else check_id(id)
    except SettingsError as error:
        raise click.BadParameter(str(error)) from None
