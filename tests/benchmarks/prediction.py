"""CPU for one prediction, packets in to JSON out, beside BrainFlow on the same simulated signal."""

import sys
import time
from itertools import islice

import numpy as np
from brainflow.data_filter import DataFilter
from brainflow.ml_model import BrainFlowClassifiers, BrainFlowMetrics, BrainFlowModelParams, MLModel

from muse_agent.messages import encode
from muse_agent.model.runner import load_model
from muse_agent.packet_pipeline import PacketPipeline
from muse_agent.pipeline import Pipeline
from muse_agent.protocol import control
from muse_agent.samples import RATE_HZ
from muse_agent.simulator.encoders import athena_packets, classic_packets
from muse_agent.simulator.wearer import Wearer

# Many short rounds, so that a change in the machine's speed meets both sides alike.
ROUNDS, SIGNAL_S = 41, 60
HOP = 64
AIM = 0.7
SUBSCRIBED = control.CLASSIC.eeg + control.CLASSIC.battery


def ours_s(model, packets):
    """Contact, bands, events and gestures are included: everything that the daemon computes."""
    pipeline = PacketPipeline(Pipeline(model, "bench"))
    start_s = time.process_time()
    for packet in packets:
        for message in pipeline.feed(packet):
            encode(message)
    return (time.process_time() - start_s) / (pipeline.pipeline.sample // HOP)


def brainflow_s(model, uv, window_s, filters):
    """From samples already decoded and cut, to a score."""
    starts = range(0, uv.shape[1] - window_s * RATE_HZ, 2 * HOP)
    windows = [uv[:, at : at + window_s * RATE_HZ].copy() for at in starts]
    start_s = time.process_time()
    for window in windows:
        model.predict(DataFilter.get_avg_band_powers(window, [0, 1, 2, 3], RATE_HZ, filters)[0])
    return (time.process_time() - start_s) / len(windows)


def main():
    chunks = list(islice(Wearer(), 8 * SIGNAL_S))
    uv = np.hstack([chunk.uv for chunk in chunks])
    classic = [p for p in classic_packets(chunks) if p.uuid in SUBSCRIBED]
    athena, model = list(athena_packets(chunks)), load_model()
    metric, classifier = BrainFlowMetrics.RESTFULNESS, BrainFlowClassifiers.DEFAULT_CLASSIFIER
    theirs = MLModel(BrainFlowModelParams(metric.value, classifier.value))
    theirs.prepare()
    rounds = [
        (
            ours_s(model, classic),
            ours_s(model, athena),
            brainflow_s(theirs, uv, 5, filters=True),
            brainflow_s(theirs, uv, 2, filters=False),
        )
        for _ in range(ROUNDS)
    ]
    theirs.release()
    *ours, filtered, unfiltered = np.median(rounds, axis=0) * 1e6
    print(
        f"BrainFlow: {filtered:.0f} µs on 5 s with its filters, {unfiltered:.0f} µs on 2 s without"
    )
    for name, us in zip(("classic", "Athena"), ours, strict=True):
        print(
            f"ours, {name}: {us:.0f} µs, {us / filtered:.2f} of BrainFlow's (the aim is {AIM}), "
            f"or {us / unfiltered:.1f} times that without its filters"
        )
    if max(ours) > AIM * filtered:
        sys.exit(f"Missed: at most {AIM} of BrainFlow's time.")


if __name__ == "__main__":
    main()
