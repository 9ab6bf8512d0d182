import numpy as np
import pytest
from scipy.signal import welch

from muse_agent.dsp.features.alpha_and_dips import AlphaAndDips
from muse_agent.dsp.spectrum import Windows

T = np.arange(512) / 256
NOISE = np.random.default_rng(0).normal(0, 20, (2, 512))


def dip(depth_uv, at_s=1.4):
    return -depth_uv * np.exp(-(((T - at_s) / 0.06) ** 2))


def blink(uv):
    first, second = AlphaAndDips().compute(Windows(uv))[:, 1]
    assert first == second
    return first


@pytest.mark.parametrize("hz", [9, 10, 12])
def test_the_contrast_agrees_with_scipy(hz):
    _, density = welch(NOISE[:, -384:], 256, detrend=False)
    alpha, theta, beta = (density[:, a:b].mean(1) for a, b in ((hz - 1, hz + 2), (4, 8), (14, 30)))
    expected = 10 * (np.log10(alpha) - np.log10(theta + 0.5) / 3 - np.log10(beta + 3) * 2 / 3)
    assert AlphaAndDips(hz).compute(Windows(NOISE))[:, 0] == pytest.approx(expected)


def test_the_blink_grows_with_the_dip():
    assert blink(NOISE) == 0 < blink(NOISE + dip(65)) < blink(NOISE + dip(150)) == 1


@pytest.mark.parametrize(
    "added",
    [
        dip(150, at_s=0.5),
        dip(150) * [[1], [0]],
        60 * np.sin(20 * np.pi * T),
        300 * np.sin(np.pi * T),
    ],
    ids=["an old blink", "one ear only", "strong alpha", "a slow roll"],
)
def test_what_is_no_blink(added):
    assert blink(NOISE + added) == 0


@pytest.mark.parametrize("gain", [0, 30], ids=["flat", "restless"])
def test_a_bad_ear_does_not_hide_a_blink_at_the_other(gain):
    assert blink(np.array([NOISE[0] + dip(200), gain * NOISE[1]])) == 1


def test_flat_windows_are_finite_and_a_batch_equals_its_windows():
    batch = np.array([NOISE * 0, NOISE, NOISE + dip(65)])
    values = AlphaAndDips().compute(Windows(batch))
    assert np.isfinite(values).all()
    assert values[0, 0, 1] == 0
    np.testing.assert_allclose(values, [AlphaAndDips().compute(Windows(uv)) for uv in batch])
