import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from sphygmo_edge import LEAD_OFF, MISSING
from sphygmo_edge.dsp import design
from sphygmo_edge.dsp.filters import Q31_MAX, BiquadsQ31, MovingMeanQ31, OffsetRemoverQ31
from sphygmo_edge.dsp.gain import SWING_Q31, AutoGainQ31
from sphygmo_edge.dsp.resample import ResamplerQ31, least_delay_samples

NOISE = np.random.default_rng(0).integers(-(2**26), 2**26, 5000).astype(np.int32)


def resampler(rate_hz):
    rate_millihz = round(rate_hz * 1000)
    return ResamplerQ31(rate_millihz, least_delay_samples(rate_millihz))


def tone(hz, rate_hz, seconds=10):
    return (2**26 * np.sin(2 * np.pi * hz * np.arange(int(seconds * rate_hz)) / rate_hz)).astype(np.int32)


@pytest.mark.parametrize("high_hz", [10, 40])
def test_band_pass_matches_scipy(high_hz):
    sos = np.vstack(
        [signal.butter(2, 0.5, "high", fs=125, output="sos"), signal.butter(2, high_hz, fs=125, output="sos")]
    )
    ours = BiquadsQ31(design.band_pass(0.5, high_hz, 125)).process(NOISE)
    assert np.abs(ours - signal.sosfilt(sos, NOISE)).max() < 2**26 * 1e-6


def test_notch_matches_scipy():
    ours = BiquadsQ31([design.notch(50, 2, 250)]).process(NOISE)
    assert np.abs(ours - signal.lfilter(*signal.iirnotch(50, 25, fs=250), NOISE)).max() < 2**26 * 1e-6


@pytest.mark.parametrize("rate_hz", [100, 117, 125, 250, 1000])
@pytest.mark.parametrize("hum_hz", [50, 60])
def test_hum_is_removed_wherever_it_folds_and_the_pulse_is_kept(rate_hz, hum_hz):
    hum = (2**26 * np.cos(2 * np.pi * hum_hz * np.arange(10 * rate_hz) / rate_hz)).astype(np.int32)
    assert np.abs(BiquadsQ31(design.mains_notches(rate_hz)).process(hum)[-rate_hz:]).max() < 2**26 / 1000
    pulse = BiquadsQ31(design.mains_notches(rate_hz)).process(tone(3, rate_hz))
    assert np.abs(pulse[-rate_hz:]).max() == pytest.approx(2**26, rel=0.01)


@pytest.mark.parametrize("length", [1, 3, 10, 25])
def test_moving_mean_matches_scipy(length):
    exact = signal.lfilter(np.ones(length) / length, 1, NOISE)
    assert np.abs(MovingMeanQ31(length).process(NOISE) - exact).max() < 3


@pytest.mark.parametrize("rate_hz", [20, 25, 50, 100, 117, 128, 200, 360, 977, 1000, 2048])
def test_resampling_matches_scipy(rate_hz):
    top_hz = min(7, 0.28 * rate_hz)  # the resampler is flat up to this share of a slow sensor's rate
    wave = tone(1.3, rate_hz) + tone(top_hz, rate_hz) // 2
    delay = least_delay_samples(rate_hz * 1000)
    ours = resampler(rate_hz).process(wave)
    exact = signal.resample_poly(wave.astype(float), 125, rate_hz)
    assert len(ours) == 1250
    assert np.abs(ours[125 + delay : 1000 + delay] - exact[125:1000]).max() < 2**26 * 0.01


def test_resampling_does_not_fold_high_tones_down():
    assert np.abs(resampler(1000).process(tone(115, 1000))[125:]).max() < 2**26 / 500


def test_the_worst_input_saturates_a_biquad_and_does_not_wrap():
    sections = design.band_pass(0.5, 40, 125)
    sos = np.array([(s.b0, s.b1, s.b2, 1, s.a1, s.a2) for s in sections])
    worst = np.sign(signal.sosfilt(sos, signal.unit_impulse(2000)))[::-1]
    biquads = BiquadsQ31(sections)
    ours = biquads.process((worst * Q31_MAX).astype(np.int32))
    assert np.abs(ours - signal.sosfilt(sos, worst * biquads.limit_q31)).max() < Q31_MAX * 1e-5
    assert ours.max() > 0.9 * Q31_MAX


def test_resampler_overshoot_saturates():
    square = np.repeat([-Q31_MAX, Q31_MAX], 100).astype(np.int32)
    assert resampler(50).process(square)[270:].min() > 0.8 * Q31_MAX


def test_offset_is_removed_gaps_hold_and_large_counts_saturate():
    counts = np.array([MISSING, 100_000, 100_002, LEAD_OFF, MISSING, 99_999, 2**30], np.int32)
    assert (OffsetRemoverQ31().process(counts) // 16).tolist() == [0, 0, 2, 2, 2, -1, 2**23 - 1 - 100_000]
    assert (OffsetRemoverQ31(inverted=True).process(counts)[2]) == -32


@pytest.mark.parametrize("size", [300, 2**26])
def test_gain_reaches_one_size_and_saturates_on_a_spike(size):
    gain, second = AutoGainQ31(), (size * np.sin(np.arange(125) * 4 * np.pi / 125)).astype(np.int32)
    for _ in range(9):
        scaled = gain.process(second[None])[0]
    factor = SWING_Q31 / np.ptp(second)
    assert np.abs(scaled - second * factor).max() <= 4 * factor, "the kernel drops up to two bits of its input"
    assert gain.process(np.array([[Q31_MAX, -Q31_MAX]], np.int32)).tolist() == [[Q31_MAX, -Q31_MAX - 1]]


STEPS = {
    "offset": lambda rate_hz: OffsetRemoverQ31(),
    "band": lambda rate_hz: BiquadsQ31(design.band_pass(0.5, 8, rate_hz)),
    "notch": lambda rate_hz: BiquadsQ31([design.notch(rate_hz / 4, 2, rate_hz)]),
    "mean": lambda rate_hz: MovingMeanQ31(25),
    "resample": resampler,
}


@pytest.mark.parametrize("step", STEPS)
@given(
    values=st.lists(st.integers(-(2**31), Q31_MAX) | st.just(MISSING), min_size=1, max_size=60),
    cuts=st.lists(st.integers(0, 600), max_size=12),
    rate_hz=st.floats(20, 2048),
)
def test_block_size_never_changes_a_bit(step, values, cuts, rate_hz):
    samples = np.resize(np.array(values, np.int32), 600)
    in_blocks = STEPS[step](rate_hz)
    pieces = [in_blocks.process(block) for block in np.split(samples, sorted(cuts))]
    assert np.array_equal(np.concatenate(pieces), STEPS[step](rate_hz).process(samples))
