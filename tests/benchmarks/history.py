"""The page's history with 90 whole days stored, beside one day: time, memory and file size.

Each case runs `muse-agent web` on its own file, and asks over HTTP as a browser does. An hour of
made-up messages is repeated to fill the days. No real wearer would leave that much.
"""

import sqlite3
import statistics
import sys
import tempfile
import time
import zlib
from contextlib import closing
from pathlib import Path

import psutil

from muse_agent.messages import encode
from muse_agent.viewers.history.database import DAY_S, Database, Span
from muse_agent.viewers.history.keeper import History
from muse_agent.viewers.history.sums import total
from muse_agent.viewers.history.timeline import WIDTHS_S
from tests.outputs.agent import ID
from tests.rig.daemon import Rig
from tests.viewers.made_up import day, hear, sitting
from tests.viewers.test_history_file import web
from tests.viewers.test_web import get

HOUR_S, MOST_VIEW_S, MOST_MB_A_DAY, MOST_GROWTH_MB = 3600, 0.3, 10, 10
SPANS_S = {"5 min": 300, "1 h": HOUR_S, "12 h": 12 * HOUR_S, "24 h": DAY_S, "90 days": 90 * DAY_S}
# The dearest chart is the longest one that is still drawn from single seconds.
SPANS_S["70 min"] = 4200
VIEWS = {f"chart of {name}": f"/history?span_s={span_s}&" for name, span_s in SPANS_S.items()}
VIEWS |= {name: f"/{name}?" for name in ("week", "wearings", "sittings")}


def one_hour():
    """What the history makes of an hour of messages, from the Unix time 0 on."""
    with History() as history:
        for ago_s, message in day([("eyes_open", 45), ("eyes_closed", 15)]):
            hear(history, HOUR_S - ago_s - 0.5, message)
        return history.read(ID, lambda record: dict(record.timeline.read(1, 0, HOUR_S)))


def fill(path, hour, days, end_s):
    """Writes the rows directly, since sending 90 days of messages would take an hour."""
    start_s, seconds = end_s - days * DAY_S, [hour[second] for second in range(HOUR_S)]
    with closing(Database(path)) as database, database.transaction():
        nights = [Span(s + 60, s + DAY_S - 7) for s in range(start_s, end_s, DAY_S)]
        database.replace_wearings(ID, [], nights)
        for night in nights:
            database.put_sitting(ID, night.start_s, sitting())
        database.mark_days(ID, [night.start_s for night in nights], int(time.time()))
    texts = [encode(sums) for sums in seconds]
    with closing(sqlite3.connect(path)) as sql, sql:
        for at_s in range(start_s, end_s, 60):
            minute = b",".join(b'"%d":%b' % (s, texts[s % HOUR_S]) for s in range(at_s, at_s + 60))
            row = ID, at_s, zlib.compress(b"{%b}" % minute)
            sql.execute("INSERT INTO seconds VALUES (?, ?, ?)", row)
        for width_s in WIDTHS_S[1:]:
            parts = (range(s, s + width_s) for s in range(0, HOUR_S, width_s))
            sums = [total(seconds[s % HOUR_S] for s in part) for part in parts]
            blobs = [zlib.compress(encode(one)) for one in sums]
            times = range(start_s, end_s, width_s)
            rows = [(ID, width_s, s, blobs[s % HOUR_S // width_s]) for s in times]
            sql.executemany("INSERT INTO sums VALUES (?, ?, ?, ?)", rows)


def timed(url, path):
    began_s = time.perf_counter()
    response = get(url, path)
    assert response.status == 200 and len(response.body) > 100, path
    return time.perf_counter() - began_s


def measure(rig, path, end_s):
    server, url = web(rig, "--history", path)
    query = f"id={ID}&end={end_s - 1}"
    times_s = {
        name: statistics.median(timed(url, view + query) for _ in range(5))
        for name, view in VIEWS.items()
    }
    csv_s = timed(url, f"/history.csv?span_s={DAY_S}&{query}")
    memory_mb = psutil.Process(server.pid).memory_info().rss / 1e6
    server.stop()
    return times_s, csv_s, memory_mb, path.stat().st_size / 1e6


def main():
    hour, end_s, results = one_hour(), int(time.time()) // DAY_S * DAY_S, []
    with tempfile.TemporaryDirectory() as folder, Rig(folder) as rig:
        for days in (1, 90):
            fill(path := Path(folder, f"{days}.sqlite"), hour, days, end_s)
            results.append(measure(rig, path, end_s))
    times_s, csv_s, memory_mb, file_mb = zip(*results, strict=True)
    print(f"{'':24}{'1 day':>10}{'90 days':>10}")
    table = {f"{name}, ms": [1000 * case[name] for case in times_s] for name in VIEWS}
    table |= {"CSV of a day, s": csv_s, "memory, MB": memory_mb, "file, MB": file_mb}
    for name, values in table.items():
        print(f"{name:24}" + "".join(f"{value:10.1f}" for value in values))
    aims = {
        f"every view under {MOST_VIEW_S} s": max(times_s[1].values()) < MOST_VIEW_S,
        f"at most {MOST_MB_A_DAY} MB a day": file_mb[1] / 90 <= MOST_MB_A_DAY,
        "no more memory than with one day": memory_mb[1] - memory_mb[0] < MOST_GROWTH_MB,
    }
    if missed := [aim for aim, met in aims.items() if not met]:
        sys.exit(f"Missed: {'; '.join(missed)}")


if __name__ == "__main__":
    main()
