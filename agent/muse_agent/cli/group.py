"""The command group behind `muse-agent` and `muse-train`."""

import io
import logging
import os
import sys
from importlib import import_module
from typing import Any

import click

from muse_agent.daemon.systemd import JournalFormatter, with_priority
from muse_agent.errors import MuseError, printable


class Commands(click.Group):
    """Finds each subcommand as `command` in a module of its name, imported only when called.

    Turns a user's mistake into one line on standard error.
    """

    def __init__(self, *args: Any, package: str, names: list[str], **kwargs: Any) -> None:
        super().__init__(*args, context_settings={"help_option_names": ["-h", "--help"]}, **kwargs)
        self._package = package
        self._names = names

    def list_commands(self, ctx: click.Context) -> list[str]:
        return self._names

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self._names:
            return None
        command: click.Command = import_module(f"{self._package}.{cmd_name}").command
        return command

    def invoke(self, ctx: click.Context) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper):
            # A label may have letters that the locale lacks. One "?" each keeps columns in line.
            sys.stdout.reconfigure(errors="replace")
        handler = logging.StreamHandler()
        handler.setFormatter(JournalFormatter("%(levelname)s: %(message)s"))
        logging.basicConfig(level=logging.WARNING, handlers=[handler])
        for package in ("muse_agent", "muse_training"):
            logging.getLogger(package).setLevel(logging.INFO)
        try:
            return super().invoke(ctx)
        except click.UsageError as error:
            path = (error.ctx or ctx).command_path
            _fail(f"{error.format_message()} See '{path} --help'.", error.exit_code)
        except MuseError as error:
            _fail(str(error), error.exit_code)
        except BrokenPipeError:
            # The reader has gone, as with `| head`. Keep the flush at exit quiet too.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except OSError as error:
            where = f"{error.filename}: " if error.filename else ""
            _fail(f"{where}{error.strerror or error}. Check the path, its rights and the disk.", 1)


def _fail(message: str, exit_code: int) -> None:
    click.echo(with_priority(f"Error: {printable(message)}", logging.ERROR), err=True)
    sys.exit(exit_code)
