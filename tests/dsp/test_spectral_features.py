import numpy as np
import pytest
from scipy import signal, stats
from statsmodels.regression.linear_model import burg

from muse_agent.dsp.features import AlphaAndBlinks, AlphaContrast, BandPower, BurgAr
from muse_agent.dsp.spectrum import BANDS_HZ, Windows, welch

FEATURES = [AlphaAndBlinks(), AlphaContrast(), BandPower(), BandPower(scale="relative"), BurgAr()]


def coloured(*shape):
    return signal.lfilter([10], [1, -1.2, 0.5], np.random.default_rng(0).normal(size=shape))


@pytest.mark.parametrize("n", [128, 256, 512, 1024])
def test_welch_matches_scipy(n):
    uv = coloured(3, n)
    _, expected = signal.welch(uv, 256, nperseg=min(n, 256), nfft=256, detrend=False)
    np.testing.assert_allclose(welch(uv), expected, rtol=1e-9)


def test_band_power_matches_scipy_on_every_scale():
    uv = coloured(4, 512)
    hz, psd = signal.welch(uv, 256, detrend=False)
    power = np.stack([psd[:, (hz >= a) & (hz < b)].sum(1) for a, b in BANDS_HZ.values()], axis=1)
    share = power / power.sum(axis=1, keepdims=True)
    scales = {"absolute": power, "relative": share}
    scales |= {"log": np.log10(power), "log_relative": np.log10(share)}
    for scale, expected in scales.items():
        np.testing.assert_allclose(BandPower(scale=scale).compute(Windows(uv)), expected, rtol=1e-7)


def test_a_sine_has_half_its_squared_amplitude_in_its_band():
    uv = 20 * np.sin(2 * np.pi * 10 * np.arange(512) / 256)[None]
    power = BandPower(scale="absolute").compute(Windows(uv))
    np.testing.assert_allclose(power, [[0, 0, 200, 0, 0]], atol=1e-6)


@pytest.mark.parametrize("order", [1, 4, 6])
def test_burg_matches_statsmodels(order):
    uv = coloured(4, 128) + 5
    expected = [burg(row, order)[0] for row in uv]
    np.testing.assert_allclose(BurgAr(order).compute(Windows(uv)), expected, atol=1e-8)


def test_alpha_contrast_matches_scipy():
    uv = coloured(512)
    _, _, power = signal.spectrogram(uv, 256, "hann", 256, 128, detrend=False)
    alpha, beta = (stats.gmean(power[a:b], axis=1).mean() for a, b in ((8, 13), (14, 20)))
    expected = np.log10([alpha / (power[4:8].mean() + 2), alpha / (beta + 1)])
    np.testing.assert_allclose(AlphaContrast().compute(Windows(uv[None]))[0], expected, atol=1e-6)


@pytest.mark.parametrize("blink_uv", [0, 200])
def test_alpha_and_blinks_match_scipy(blink_uv):
    uv = coloured(512)
    uv[96:160] -= blink_uv * np.hanning(64)
    _, _, power = signal.spectrogram(uv, 256, "hann", 256, 128, detrend=False)
    alpha, slow = power[9:12].mean(), power[1:8].mean(axis=0) + 50
    theta, beta = power[4:8].mean() + 1, power[14:20].mean(axis=0).min() + 4
    expected = np.log10([alpha / theta, alpha / beta, max(1, slow.max() / slow.min() / 3)])
    np.testing.assert_allclose(AlphaAndBlinks().compute(Windows(uv[None]))[0], expected, atol=1e-6)
    assert (expected[2] > 0) == (blink_uv > 0)


@pytest.mark.parametrize("feature", FEATURES)
def test_a_batch_equals_its_windows_and_a_flat_channel_stays_finite(feature):
    uv = coloured(2, 3, 4, 512)
    uv[1, 2, 0] = 0
    batch = feature.compute(Windows(uv))
    assert batch.shape == (2, 3, 4, len(feature.names(512)))
    assert np.isfinite(batch).all()
    np.testing.assert_allclose(batch[1, 2], feature.compute(Windows(uv[1, 2])), atol=1e-9)
