import cmsisdsp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from muse_agent.dsp.iir import LEAD_IN, STANDARD_FILTER, Cascade, Q31Filter, make_filter
from muse_training.recipes.filter_design import FilterDesign

ENGINES = ["float", "q31"]
DESIGNS = [FilterDesign(), FilterDesign(0.5, 60), FilterDesign(5, 30, ())]


@pytest.fixture(scope="module")
def real_uv(data):
    path = data / "muse/eyes/A1_02_EO.csv.gz"
    return np.loadtxt(path, delimiter=",", skiprows=1, usecols=(1, 2, 3, 4), max_rows=15000).T


def noise(n, seed=0):
    return np.random.default_rng(seed).uniform(-1000, 1000, (2, n))


def test_the_agents_filter_is_the_default_design():
    designed = FilterDesign().cascade()
    np.testing.assert_allclose(designed.sections, STANDARD_FILTER.sections, rtol=0, atol=1)
    assert designed.q31_per_uv == STANDARD_FILTER.q31_per_uv


def test_the_filter_passes_eeg_and_stops_either_mains():
    hz = [4, 10, 20, 30, 49.9, 50.1, 59.9, 60.1]
    gain = np.abs(signal.sosfreqz(STANDARD_FILTER.sos(), hz, fs=256)[1])
    np.testing.assert_allclose(gain[:4], 1, atol=0.04)
    assert gain[4:].max() < 0.02


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("bits", [28, 31], ids=["in range", "wrapping"])
def test_the_integer_engine_is_bit_exact_with_cmsis_dsp(design, bits):
    cascade = design.cascade()
    samples = np.random.default_rng(1).integers(-(2**bits), 2**bits, 6000)
    n = len(cascade.sections)
    instance = cmsisdsp.arm_biquad_casd_df1_inst_q31()
    cmsisdsp.arm_biquad_cascade_df1_init_q31(
        instance,
        n,
        np.ravel(cascade.sections).astype("i4"),
        np.zeros(4 * n, "i4"),
        cascade.post_shift,
    )
    expected = cmsisdsp.arm_biquad_cascade_df1_q31(instance, samples.astype("i4"))
    ours = Q31Filter(cascade, 1)
    found = [y for block in samples.reshape(-1, 12) for y in ours.run_q31(0, block.tolist())]
    assert found == expected.tolist()


@pytest.mark.parametrize("design", DESIGNS)
def test_the_worst_rail_to_rail_input_for_each_section_does_not_overflow(design):
    cascade = design.cascade()
    rows = []
    for n in range(1, len(cascade.sections) + 1):
        worst = np.sign(signal.sosfilt(cascade.sos()[:n], signal.unit_impulse(1024)))[::-1]
        rows += [np.r_[[rail] * LEAD_IN, 1000 * worst, [0] * 64] for rail in (-1000, 1000)]
    exact, integer = (make_filter(cascade, len(rows), e).process(np.array(rows)) for e in ENGINES)
    assert np.abs(exact).max() > 1500
    assert np.abs(exact - integer).max() < 0.05


def test_the_float_engine_matches_scipy():
    uv = np.hstack([np.zeros((2, LEAD_IN)), noise(5000)])
    found = make_filter(STANDARD_FILTER, 2).process(uv)
    np.testing.assert_allclose(found, signal.sosfilt(STANDARD_FILTER.sos(), uv), atol=1e-8)
    np.testing.assert_allclose(found, signal.sosfilt(FilterDesign().sos(), uv), atol=1e-2)


def test_the_engines_agree_on_real_eeg(real_uv):
    exact, integer = (make_filter(STANDARD_FILTER, 4, e).process(real_uv) for e in ENGINES)
    assert 0 < np.abs(exact - integer).max() < 0.05


@pytest.mark.parametrize("engine", ENGINES)
@settings(max_examples=30)
@given(cuts=st.lists(st.integers(0, 400), max_size=30))
def test_cutting_the_stream_changes_nothing(engine, cuts):
    uv = noise(400)
    whole, cut = (make_filter(STANDARD_FILTER, 2, engine) for _ in range(2))
    parts = [cut.process(part) for part in np.split(uv, sorted(cuts), axis=1)]
    atol = 0 if engine == "q31" else 1e-8
    np.testing.assert_allclose(np.hstack(parts), whole.process(uv), rtol=0, atol=atol)


@pytest.mark.parametrize("engine", ENGINES)
def test_an_offset_does_not_ring_at_the_start_or_after_a_gap(engine):
    hum = 400 * np.cos(2 * np.pi * 50 * np.arange(512) / 256)
    running = make_filter(STANDARD_FILTER, 2, engine)
    for offset_uv in (800, -30000):
        steady, humming = running.process(np.array([0 * hum, hum]) + offset_uv)
        assert np.abs(steady).max() < 1e-6
        assert np.abs(humming[LEAD_IN:]).max() < 10
        running.reset()


def test_an_unstable_cascade_is_refused():
    with pytest.raises(ValueError, match="unstable"):
        Cascade(((2**30, 0, 0, 2**31 - 1, 0),), 1, 1)
