"""The manual's links lead somewhere, and its Python runs."""

import re

import numpy as np
import pytest

from muse_agent.dsp.spectrum import Windows
from muse_agent.messages import encode, topics
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_architecture_examples_run(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    monkeypatch.setattr(topics, "TOPICS", topics.TOPICS.copy())
    names = {"__name__": __name__}
    page = (ROOT / "docs/architecture.md").read_text()
    for code in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(code, names)
    printed = capsys.readouterr().out
    assert "eyes_" in printed and "amplitude {'TP9': " in printed
    amplitude = names["Amplitude"](id="me", time=None, sample=1, rms_uv={})
    assert topics.topic_of(amplitude).qos == 1
    assert topics.parse("amplitude", encode(amplitude)) == amplitude
    ramps = Windows(np.arange(24.0).reshape(2, 3, 4))
    np.testing.assert_array_equal(names["LineLength"]().compute(ramps), np.ones((2, 3, 1)))


@pytest.mark.parametrize("topic", topics.TOPICS, ids=lambda topic: topic.name)
def test_the_manual_has_every_topic_and_says_whether_it_is_retained(topic):
    name = "`" + topic.name.replace("+", "<name>").replace("#", "<what>") + "`"
    page = (ROOT / "docs/mqtt.md").read_text()
    rows = [line for line in page.splitlines() if re.match(rf"\| \[?{re.escape(name)}.* \|", line)]
    assert name in page
    if topic.payload and "+" not in topic.name:
        assert ("retained" in rows[0]) == topic.retain
