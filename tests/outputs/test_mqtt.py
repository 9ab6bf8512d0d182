import json
from types import SimpleNamespace

from muse_agent.messages import Wearing
from muse_agent.outputs.mqtt import Mqtt


def test_a_retained_wearing_from_before_the_clock_was_set_is_sent_again_with_true_times():
    sent = []
    broker = SimpleNamespace(
        settings=SimpleNamespace(prefix="muse"),
        connected=True,
        subscribe=lambda *_: None,
        watch=lambda *_, **__: None,
        publish=lambda topic, payload, retain, qos: sent.append((json.loads(payload), retain)),
    )
    output = Mqtt(broker, "pi")
    times = {"start": "2026-01-01T08:00:00.000+00:00", "time": "2026-01-01T08:10:00.500+00:00"}
    sums = {"length_s": 600, "label_s": {}, "unlabelled_s": 600, "bands": {}}
    output.on_message(Wearing(id="pi", sample=1, **times, **sums, blinks_per_min=0, mean_bpm=None))
    output.on_clock(0.0, set_by_s=30 * 86400)
    output.on_connect()
    mended = {"start": "2026-01-31T08:00:00.000+00:00", "time": "2026-01-31T08:10:00.500+00:00"}
    assert sent[1:] == [(sent[0][0] | mended, True)] * 2
