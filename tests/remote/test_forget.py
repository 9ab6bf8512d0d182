"""`muse-agent forget` against a real Mosquitto."""

from tests.outputs.agent import ID, Agent, state, status
from tests.rig.mosquitto import Mosquitto
from tests.support import refusal, run


def leave_traces(settings, id=ID):
    with Agent(settings, id) as agent:
        agent.send(status(), state("eyes_open"))


def test_it_clears_one_headband_and_leaves_the_other(mosquitto):
    leave_traces(mosquitto.settings(), "other")
    others = mosquitto.retained()
    leave_traces(mosquitto.settings())
    own = mosquitto.retained().keys() - others.keys()
    result = run("muse-agent", "forget", ID, *mosquitto.options())
    assert set(result.stdout.split()) == own
    assert len(own) == 5
    assert mosquitto.retained() == others
    assert "holds nothing under muse/bedroom" in refusal(
        "muse-agent", "forget", ID, *mosquitto.options()
    )


def test_a_running_agent_keeps_its_own_topics(mosquitto):
    with Agent(mosquitto.settings()) as agent:
        agent.send(status(), state("eyes_open"))
        result = run("muse-agent", "forget", ID, *mosquitto.options())
        assert {t.split("/")[-1] for t in mosquitto.retained()} == {
            "availability",
            "status",
            "state",
        }
    assert "still running" in result.stderr


def test_a_user_who_may_only_read_is_told_so(tmp_path):
    users, acl = {"agent": "a", "reader": "r"}, "user agent\ntopic #\nuser reader\ntopic read #\n"
    with Mosquitto(tmp_path, users=users, acl=acl) as mosquitto:
        leave_traces(mosquitto.settings("agent"))
        line = refusal("muse-agent", "forget", ID, *mosquitto.options("reader"))
    assert "did not let this user clear" in line


def test_a_wildcard_is_no_id(mosquitto):
    assert "cannot be part of a topic" in refusal("muse-agent", "forget", "+", *mosquitto.options())
