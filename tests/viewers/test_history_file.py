"""The history's file: restarts, crashes, full disks, damage and age."""

import csv
import json
import random
import resource
import signal
import sqlite3
import time
import zlib
from contextlib import closing
from datetime import UTC, datetime

import pytest

from muse_agent.messages import Quality, decode
from muse_agent.viewers.history import keeper
from muse_agent.viewers.history.database import DAY_S
from muse_agent.viewers.history.keeper import History, HistoryError
from tests.outputs.agent import ID, Agent, bands, prediction, quality, state
from tests.rig.mosquitto import wait_until
from tests.support import BIN, refusal, run
from tests.viewers.made_up import further, gesture, hear, motion, pulse, sitting, stamped
from tests.viewers.test_history import NOON, spans, table, wear
from tests.viewers.test_web import get


@pytest.fixture
def path(tmp_path):
    return tmp_path / "new folder" / "history.sqlite"


def web(rig, *options, **env):
    command = [BIN / "muse-agent", "web", "--port=0", *options, *rig.broker.options()]
    server = rig.spawn(*command, env=env)
    server.wait_log("http://")
    return server, server.log[server.log.index("http://") :].split()[0]


def rows(url, query=""):
    response = get(url, f"/history.csv?id={ID}{query}")
    text = response.body.decode("utf-8-sig") if response.status == 200 else ""
    return list(csv.DictReader(text.splitlines()))


def read(url, route):
    return json.loads(get(url, f"{route}?id={ID}").body)


def send(agent, start_s, length_s):
    second = state("a"), prediction("a"), quality(), bands()
    agent.send(*(stamped(m, start_s + n + 0.5) for n in range(length_s) for m in second))


def saved_minutes(path):
    with closing(sqlite3.connect(path)) as database:
        return database.execute("SELECT count(*) FROM seconds").fetchone()[0]


def test_a_replayed_recording_appears_on_its_own_date_and_once(rig, path, data):
    file = data / "muse/eyes/B_01_EC.csv.gz"
    messages = map(decode, run("muse-agent", "replay", file).stdout.splitlines())
    times = [datetime.fromisoformat(m.time) for m in messages if isinstance(m, Quality)]
    assert times[0].year < datetime.now(UTC).year - 1
    seen = []
    for _ in range(2):
        server, url = web(rig, "--history", path)
        with Agent(rig.broker.settings(), "probe"):
            wait_until(lambda url=url: read(url, "/snapshot")["headbands"])
        run("muse-agent", "replay", file, "--speed=0", f"--id={ID}", *rig.broker.options())
        wait_until(lambda url=url: read(url, "/snapshot")["headbands"][0]["online"] is False)
        seen.append((rows(url), read(url, "/wearings")))
        assert server.stop() == 0
    assert seen[0] == seen[1]
    graded = [row["time_utc"] for row in seen[0][0] if row["worn"]]
    assert (len(graded), graded[0]) == (len(times), f"{times[0]:%Y-%m-%d %H:%M:%S}")
    assert len(seen[0][1]["wearings"]) == 1


def test_the_service_saves_by_itself_so_a_kill_keeps_the_wearing_in_progress(rig, tmp_path):
    server, url = web(rig, STATE_DIRECTORY=str(tmp_path))
    with Agent(rig.broker.settings()) as agent:
        wait_until(lambda: read(url, "/snapshot")["headbands"])
        send(agent, NOON, 90)
        wait_until(lambda: saved_minutes(tmp_path / "history.sqlite") == 2, 3 * keeper.SAVE_EVERY_S)
        server.stop(signal.SIGKILL)
    server, url = web(rig, STATE_DIRECTORY=str(tmp_path))
    assert [one["summary"]["length_s"] for one in read(url, "/wearings")["wearings"]] == [90]
    assert len(rows(url)) == 90
    part = [row["time_utc"][-5:] for row in rows(url, f"&span_s=3&end={NOON + 61}")]
    assert part == ["00:59", "01:00", "01:01"]
    assert (tmp_path / "history.sqlite").stat().st_mode & 0o777 == 0o600


def test_forget_clears_a_history_in_memory_but_not_a_file(rig, path):
    urls = [web(rig, STATE_DIRECTORY="")[1], web(rig, "--history", path)[1]]
    with Agent(rig.broker.settings()) as agent:
        wait_until(lambda: all(read(url, "/snapshot")["headbands"] for url in urls))
        send(agent, NOON, 20)
        wait_until(lambda: [len(rows(url)) for url in urls] == [20, 20])
    run("muse-agent", "forget", ID, *rig.broker.options())
    wait_until(lambda: not any(read(url, "/snapshot")["headbands"] for url in urls))
    wait_until(lambda: [len(rows(url)) for url in urls] == [0, 20])


def test_what_format_1_stores_for_a_second(path):
    """A change here needs a new format version, and code that still reads this one."""
    with History(path) as history:
        signal = prediction(reason="uncertain"), quality(), bands(), pulse(61.7), motion()
        hear(history, NOON + 0.5, state("a"), further("focus", "b")[1], *signal, gesture("bite"))
    with closing(sqlite3.connect(path)) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (1,)
        ((id, start_s, blob),) = database.execute("SELECT * FROM seconds")
    assert (id, start_s) == (ID, NOON)
    assert json.loads(zlib.decompress(blob))[str(NOON)] == {
        "signal": {"worn": 1},
        "state": {"a": 1},
        "prediction": {"": 1},
        "models/focus": {"b": 1},
        **{f"contact/{name}": {"good": 1} for name in ("TP9", "AF7", "AF8", "TP10")},
        "moving": {"still": 1},
        "counts": {"blink": 0, "bite": 1},
        "measured": {"bands": 1, "bpm": 1},
        "tenths": {"delta": 300, "theta": 150, "alpha": 400, "beta": 100, "gamma": 50, "bpm": 617},
    }


def test_a_full_disk_is_reported_and_what_waited_is_saved_later(path, caplog):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with History(path) as history:
        wear(history, NOON, 30)
        history.save()
        before = path.read_bytes()
        wear(history, NOON + 30, 600)
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
        try:
            history.save()
            history.save()
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert "cannot be saved" in history.problem
        assert (path.read_bytes(), len(table(history))) == (before, 630)
        history.save()
        assert history.problem is None
    assert caplog.text.count("cannot be saved") == 1
    with History(path) as history:
        assert spans(history) == [(0, 630)]


def test_a_file_that_cannot_be_made_yet_is_tried_again_and_memory_is_bounded(path, monkeypatch):
    monkeypatch.setattr(keeper, "MAX_UNSAVED_SECONDS", 100)
    path.parent.write_text("in the way")
    with History(path) as history:
        wear(history, NOON, 150)
        history.save()
        assert str(path) in history.problem
        path.parent.unlink()
        history.save()
        assert (history.problem, spans(history)) == (None, [(50, 150)])


def with_sql(statement):
    def change(path):
        with closing(sqlite3.connect(path)) as database, database:
            database.execute(statement)

    return change


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda path: path.write_text("my notes\n" * 500), "is damaged"),
        (lambda path: path.write_text("x"), "is not a history"),
        (lambda path: path.write_bytes(path.read_bytes()[:20_000]), "is damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:-4096] + b"\1" * 4096), "is damaged"),
        (with_sql("PRAGMA application_id = 0"), "is not a history"),
        (with_sql("PRAGMA user_version = 2"), "newer muse-edge"),
        (with_sql("DROP TABLE wearings"), "is damaged"),
        (with_sql("UPDATE seconds SET blob = x'789c00'"), "is damaged"),
        (with_sql("UPDATE sums SET blob = 'text'"), "is damaged"),
    ],
)
def test_an_unusable_file_is_named_and_left_alone_and_the_page_goes_on(path, spoil, said):
    with History(path) as history:
        wear(history, NOON, 30)
    spoil(path)
    before = path.read_bytes()
    with History(path) as history:
        wear(history, NOON + 30, 20)
        history.save()
        assert said in history.problem
        assert spans(history) == [(30, 50)]
        with pytest.raises(HistoryError, match="Nothing was deleted"):
            history.delete(ID, None)
    assert path.read_bytes() == before


def test_the_command_goes_on_with_a_damaged_file(rig, tmp_path):
    (tmp_path / "history").write_bytes(random.Random(0).randbytes(9000))
    server, url = web(rig, "--history", tmp_path / "history")
    with Agent(rig.broker.settings()) as agent:
        agent.repeat(prediction("a"), quality())
        wait_until(lambda: rows(url))
        assert "is damaged" in read(url, "/snapshot")["stored"]["problem"]
    assert (server.stop(), server.log.count("is damaged")) == (0, 1)
    assert "needs a file" in refusal("muse-agent", "web", "--keep-days=3")


def test_a_day_is_dropped_that_many_days_after_it_was_stored(path, monkeypatch):
    """An old recording has its full time too, or it would vanish as soon as it was replayed."""
    now_s = time.time()

    def on_day(day):
        monkeypatch.setattr(time, "time", lambda: now_s + day * DAY_S)
        return History(path, keep_days=10)

    with on_day(0) as history:
        wear(history, NOON, 30)
        hear(history, NOON + 29, sitting(length_s=20.0))
    with on_day(9) as history:
        wear(history, NOON - 400 * DAY_S, 20)
        assert len(table(history)) == 50
    with on_day(11) as history:
        assert spans(history) == [(-400 * DAY_S, 20 - 400 * DAY_S)]
        assert history.read(ID, lambda record: record.sittings(9)) == []
        assert history.read(ID, lambda record: record.timeline.total(NOON - DAY_S, 2**32)) == {}
    with on_day(20) as history:
        assert history.ids() == []


def test_a_day_of_restless_signal_stays_under_10_mb_and_deleting_gives_the_room_back(path):
    rng = random.Random(0)
    with History(path) as history:
        empty = path.stat().st_size
        for second in range(1800):
            shares = {band: rng.random() for band in ("delta", "theta", "alpha", "beta", "gamma")}
            contact = {name: rng.choice(["good", "fair"]) for name in ("TP9", "AF7", "AF8", "TP10")}
            signal = quality(**contact), bands(**shares), pulse(rng.uniform(50, 120))
            hear(history, NOON + second, prediction(rng.choice(["a", "b", None])), *signal)
            if second % 100 == 99:
                history.save()
        assert 0 < 48 * (path.stat().st_size - empty) < 10e6
        history.delete(ID, None)
        assert path.stat().st_size == empty
