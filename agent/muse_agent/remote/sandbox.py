"""Tries a pushed model in a process of its own, where it can neither stall nor kill the daemon."""

import asyncio
import contextlib
import os
import signal
import statistics
import sys
import time
from pathlib import Path

import numpy as np

from muse_agent.dsp.spectrum import Windows
from muse_agent.errors import ModelError
from muse_agent.remote.vetting import vet
from muse_agent.samples import RATE_HZ

# The main limit is on CPU time, so that a good model is not refused because the machine is busy.
CPU_LIMIT_S = 20
WALL_LIMIT_S = 120
MEMORY_LIMIT_BYTES = 384 * 2**20
# The daemon's loop does nothing else while it loads a model or classifies a window.
MAX_LOAD_S = 5.0
MAX_WINDOW_S = 0.25
MAX_SHARE_OF_HOP = 0.5
_REFUSED = 65
_SMALLER = "Train a smaller one."


async def try_model(data: bytes) -> None:
    """Raises ModelError unless the model is permitted, correct and fast enough here."""
    child = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", __name__),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.DEVNULL,
        # Each BLAS thread reserves memory that would count against the limit.
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
    )
    try:
        problem, _ = await asyncio.wait_for(child.communicate(data), WALL_LIMIT_S)
    except TimeoutError:
        raise ModelError(f"trying the model took over {WALL_LIMIT_S} s. {_SMALLER}") from None
    finally:
        if child.returncode is None:
            child.kill()
            await child.wait()
    if child.returncode == _REFUSED:
        raise ModelError(problem[:500].decode(errors="replace"))
    if sys.platform != "win32" and child.returncode == -signal.SIGXCPU:
        raise ModelError(f"the model is too slow: trying it took over {CPU_LIMIT_S} s. {_SMALLER}")
    if child.returncode:
        raise ModelError(
            f"the model crashed when it was tried, or needs over {MEMORY_LIMIT_BYTES >> 20} MB. "
            + _SMALLER
        )


def _limit_this_process() -> None:
    """Limit this process's CPU time (except on Windows) and its memory (only on Linux)."""
    if sys.platform != "win32":
        import resource

        os.nice(10)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_CPU, (CPU_LIMIT_S, CPU_LIMIT_S + 1))
        if sys.platform == "linux":
            resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_LIMIT_BYTES, MEMORY_LIMIT_BYTES))
            # A small board can run out of memory before the limit is reached. The kernel must then
            # kill this process, not the daemon.
            with contextlib.suppress(OSError):
                Path("/proc/self/oom_score_adj").write_text("1000")


def _try(data: bytes) -> None:
    manifest = vet(data)
    from muse_agent.model.runner import Model

    start_s = time.process_time()
    model = Model(data)
    if time.process_time() - start_s > MAX_LOAD_S:
        raise ModelError(
            f"the model is too slow: it takes over {MAX_LOAD_S:g} s to load. {_SMALLER}"
        )

    noise = np.random.default_rng(0)
    costs_s = []
    for rms_uv in (1, 3, 10, 30, 100):
        uv = noise.normal(0, rms_uv, (len(manifest.channels), manifest.window_samples))
        start_s = time.process_time()
        inputs = manifest.inputs(Windows(uv))
        try:
            sound = (abs(model.predict(inputs) - 0.5) < 0.501).all()
        except Exception:  # As for a graph that fits only as many rows as its test vectors have.
            sound = np.False_
        costs_s.append(time.process_time() - start_s)
        if not sound:
            raise ModelError("the model gives no probabilities for noise. Export it again.")
    cost_s, hop_s = statistics.median(costs_s), manifest.hop_samples / RATE_HZ
    allowed_s = min(MAX_SHARE_OF_HOP * hop_s, MAX_WINDOW_S)
    if cost_s > allowed_s:
        raise ModelError(
            f"the model is too slow here: {cost_s * 1e3:.0f} ms a window, where its hop of "
            f"{hop_s * 1e3:.0f} ms allows {allowed_s * 1e3:.0f}. {_SMALLER}"
        )


if __name__ == "__main__":
    _limit_this_process()
    try:
        _try(sys.stdin.buffer.read())
    except ModelError as error:
        sys.stdout.buffer.write(str(error).encode(errors="replace"))
        sys.exit(_REFUSED)
