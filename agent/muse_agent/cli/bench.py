"""`muse-agent bench`."""

import platform
import sys
import time
from itertools import islice
from typing import TYPE_CHECKING

import click

from muse_agent.errors import ModelError, printable

if TYPE_CHECKING:
    from muse_agent.dsp.iir import Engine

_SIGNAL_S = 60


@click.command("bench")
@click.option("--model", "path", metavar="FILE", help="ONNX model.  [default: the bundled one]")
@click.option(
    "--engine",
    type=click.Choice(["float", "q31"]),
    default="float",
    show_default=True,
    help="Filter arithmetic.",
)
def command(path: str | None, engine: "Engine") -> None:
    """Measure what a model costs on this machine.

    Runs a minute of simulated packets through the pipeline, as fast as it can. A live daemon costs
    several times more: it also pays for Bluetooth, and wakes with cold caches.
    """
    from muse_agent.messages import Prediction, encode
    from muse_agent.model.runner import load_model
    from muse_agent.packet_pipeline import PacketPipeline
    from muse_agent.pipeline import Pipeline
    from muse_agent.samples import CHANNELS, RATE_HZ
    from muse_agent.simulator.encoders import athena_packets, classic_packets
    from muse_agent.simulator.wearer import Wearer

    start_s = time.perf_counter()
    model = load_model(path)
    load_s = time.perf_counter() - start_s
    manifest = model.manifest
    if not set(manifest.channels) <= set(CHANNELS):
        raise ModelError("the model reads channels that a Muse lacks. Fit it with --muse-montage.")
    hop_s = manifest.hop_samples / RATE_HZ
    click.echo(f"Machine  {platform.machine()}, Python {platform.python_version()}")
    click.echo(
        f"Model    {printable(manifest.name)}: {1 / hop_s:.3g} predictions a second, "
        f"{engine} filter, loaded in {load_s * 1e3:.0f} ms"
    )
    for name, pack in (("Classic", classic_packets), ("Athena", athena_packets)):
        pipeline = PacketPipeline(Pipeline(model, "bench", engine))
        chunks = islice(Wearer(), _SIGNAL_S * RATE_HZ // next(Wearer()).uv.shape[1])
        packets, predictions, classified = list(pack(chunks)), 0, 0
        start_s = time.process_time()
        for packet in packets:
            for message in pipeline.feed(packet):
                encode(message)
                if isinstance(message, Prediction):
                    predictions += 1
                    classified += message.probabilities is not None
        share = (time.process_time() - start_s) / _SIGNAL_S
        click.echo(
            f"{name:8} {share * hop_s * 1e6:.0f} µs a prediction, {share:.2%} of a core; "
            f"{classified} of {predictions} windows reached the classifier"
        )
    if sys.platform == "linux":
        with click.open_file("/proc/self/status") as status:
            peak_kb = next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
        click.echo(f"Memory   {peak_kb / 1024:.0f} MB at the peak, without Bluetooth and MQTT")
