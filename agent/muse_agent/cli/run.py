"""`muse-agent run`."""

import logging
import signal
import sys

import click


@click.command("run")
@click.option("--config", metavar="FILE", help="TOML settings. The other options override them.")
@click.option("--device", metavar="NAME_OR_ADDRESS", help="Headband.  [default: the nearest Muse]")
@click.option("--broker", metavar="URL", help="MQTT broker.  [default: mqtt://localhost:1883]")
@click.option("--model", metavar="FILE", help="ONNX model.  [default: the bundled eyes model]")
@click.option("--id", metavar="ID", help="The <id> in muse/<id>/...  [default: the host name]")
@click.option("--verbose", "-v", is_flag=True, help="Also log every reply and failed attempt.")
def command(config: str | None, verbose: bool, **overrides: str | None) -> None:
    """Publish a headband's predictions to a broker.

    Waits for the headband and the broker, and reconnects to both. SIGHUP reloads the model;
    SIGTERM or Ctrl-C disconnects and ends it. Bad settings end it with status 78.
    """
    if sys.platform != "win32":
        # SIGHUP asks for a reload. Until its handler is installed, it must not end the process.
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    import asyncio

    from muse_agent.bluetooth import bluetooth
    from muse_agent.cli.signals import until_signalled
    from muse_agent.daemon.batching import BatchingSelector
    from muse_agent.daemon.service import Service
    from muse_agent.daemon.settings import load_settings

    settings = load_settings(config, **overrides)
    if verbose:
        logging.getLogger("muse_agent").setLevel(logging.DEBUG)
        for library in ("bleak", "dbus_fast"):
            logging.getLogger(library).setLevel(logging.WARNING)

    selector = BatchingSelector()

    async def serve() -> None:
        service = Service(settings, bluetooth(settings.bluetooth))
        selector.quiet_until_s = service.quiet_until_s
        if sys.platform != "win32":
            asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, service.reload)
        await service.run()

    with asyncio.Runner(loop_factory=selector.new_loop) as runner:
        runner.run(until_signalled(serve()))
