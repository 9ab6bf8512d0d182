"""`muse-train fetch`, always against a server of our own on the loopback interface."""

import hashlib
import os
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest

from muse_training.datasets import open_dataset
from tests.support import refusal, run

FILES = {f"S00{p}/S00{p}R0{r}.edf": f"run {r} of {p}".encode() for p in (1, 2) for r in (1, 2)}


def checksums(files):
    return "".join(f"{hashlib.sha256(c).hexdigest()} {n}\n" for n, c in files.items()).encode()


@pytest.fixture
def mirror(tmp_path):
    state = SimpleNamespace(files=FILES | {"SHA256SUMS.txt": checksums(FILES)}, asked=[], cut=None)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            name = self.path.removeprefix("/set/")
            state.asked.append(name)
            if name not in state.files:
                self.send_error(404)
                return
            self.send_response(200)
            self.send_header("Content-Length", len(state.files[name]) + (name == state.cut))
            self.end_headers()
            self.wfile.write(state.files[name])

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever).start()
        options = ["--url", f"http://127.0.0.1:{server.server_port}/set", "-o", tmp_path]
        env = os.environ | {"no_proxy": "127.0.0.1", "NO_PROXY": "127.0.0.1"}
        state.fetch = lambda *args: run("muse-train", "fetch", *args, *options, env=env)
        state.refusal = lambda *args: refusal("muse-train", "fetch", *args, *options, env=env)
        yield state
        server.shutdown()


def downloaded(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and "SHA" not in path.name)
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


@pytest.mark.slow
def test_a_broken_download_goes_on_where_it_stopped(mirror, tmp_path):
    mirror.cut = "S002/S002R01.edf"
    assert "Run the command again" in mirror.refusal("eegmmidb", "--people", "1-2")
    assert sorted(downloaded(tmp_path)) == sorted(FILES)[:2]
    (tmp_path / "S001/S001R02.edf").write_bytes(b"altered")
    mirror.cut, mirror.asked = None, []
    assert "Schalk" in mirror.fetch("eegmmidb", "--people", "1,2").stdout
    assert downloaded(tmp_path) == FILES
    assert mirror.asked == sorted(FILES)[1:]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"other", "checksum"), (b"<!DOCTYPE html>", "web page"), (None, "not on")],
)
def test_a_wrong_file_is_not_kept(mirror, tmp_path, content, cause):
    del mirror.files["S001/S001R01.edf"]
    mirror.files |= {"S001/S001R01.edf": content} if content else {}
    assert cause in mirror.refusal("eegmmidb", "--people", "1")
    assert not downloaded(tmp_path)


@pytest.mark.slow
def test_what_is_fetched_opens_as_the_data_set(mirror, data, tmp_path):
    mirror.files = {path.name: path.read_bytes() for path in data.glob("physionet/eegmat/*00_*")}
    assert "No checksum" in mirror.fetch("eegmat", "--people", "0").stderr
    assert [trial.label for trial in open_dataset(tmp_path).trials] == ["rest", "arithmetic"]


@pytest.mark.slow
def test_other_sets_get_directions_and_mistakes_a_line(mirror):
    assert "Sign the licence" in mirror.fetch("deap").stdout
    assert "Did you mean 'eegmat'" in mirror.refusal("egmat")
    assert "from 1 to 109" in mirror.refusal("eegmmidb", "--people", "0-3")
    assert "Choose from: eyes" in mirror.refusal("eegmmidb", "--task", "sleep")
    assert not mirror.asked
