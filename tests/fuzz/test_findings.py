"""What the fuzzer has found, and that it still starts from inputs which reach the parsers."""

import struct

import numpy as np
import pytest

from muse_agent.samples import CHANNELS
from tests.fuzz import NAMES, seeds, targets
from tests.recordings.files import noise, read, times, xdf

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("name", NAMES)
def test_every_seed_is_accepted(name, tmp_path):
    inputs = list(getattr(seeds, name)())
    assert inputs
    for data in inputs:
        getattr(targets, name)(data, tmp_path)


def test_a_signalling_nan_in_an_xdf_is_a_lost_sample(tmp_path):
    uv = noise(300)
    uv[100, 0] = 12345
    data = xdf(("EEG", CHANNELS, times(300), uv))
    (tmp_path / "a").write_bytes(data.replace(struct.pack("<f", 12345), b"\1\0\x80\x7f"))
    found = read(tmp_path / "a")
    uv[100, 0] = np.nan
    np.testing.assert_array_equal(found.uv, uv)
