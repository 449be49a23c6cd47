"""The RMS of velocity against closed forms, on short and long recordings. All signals are simulated."""

import numpy as np
import pytest
from scipy import io

import cbmfit
from cbmfit.indicators.velocity import lowest_whole_tone, velocity_rms

RATE = 5120


def acceleration(hertz, seconds, phase=0.0, rate=RATE):
    """Of a tone whose velocity has an RMS of 1."""
    return 2**0.5 * 2 * np.pi * hertz * np.cos(2 * np.pi * hertz * np.arange(round(seconds * rate)) / rate + phase)


@pytest.mark.parametrize("edge", [10, 2])
@pytest.mark.parametrize("cycles", [1, 1.15, 1.6, 2, 3.3, 6.4, 9.9, 10, 12.8])
def test_a_tone_of_any_frequency_and_phase_on_any_offset(edge, cycles):
    seconds = cycles / edge
    tones = np.geomspace(lowest_whole_tone(seconds, edge), 950, 40)
    found = [velocity_rms(900 + acceleration(f, seconds, phase), RATE, edge) for f in tones for phase in (0, 0.8, 1.57)]
    assert found == pytest.approx(np.ones(len(found)), abs=0.04)


@pytest.mark.parametrize("rate", [2000, 25_600])
@pytest.mark.parametrize("phase", np.linspace(0, np.pi, 6, endpoint=False))
def test_a_shaft_at_1000_rpm_on_a_tenth_of_a_second(rate, phase):
    assert velocity_rms(acceleration(16.7, 0.1, phase, rate), rate, 10) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(("seconds", "hertz"), [(0.1, 1), (0.1, 1100), (0.1, 2400), (0.5, 5), (2, 7), (2, 1010)])
def test_a_tone_outside_the_band_is_left_out(seconds, hertz):
    assert max(velocity_rms(acceleration(hertz, seconds, phase), RATE, 10) for phase in (0, 1.57)) < 0.02


@pytest.mark.parametrize("seconds", [0.1, 0.25, 1.28])
def test_white_noise_has_the_mean_square_of_an_ideal_filter(seconds):
    noise = np.random.default_rng(0).normal(0, 1, (round(300 / seconds), round(seconds * RATE)))
    wanted = 2 / RATE * (1 / 10 - 1 / 1000) / (2 * np.pi) ** 2
    assert np.mean([velocity_rms(own, RATE, 10) ** 2 for own in noise]) == pytest.approx(wanted, rel=0.06)


def test_harmonics_of_any_phases_add_in_quadrature():
    for phases in np.random.default_rng(0).uniform(0, 2 * np.pi, (30, 3)):
        signal = sum(acceleration(16.7 * k, 0.1, phase) / k for k, phase in enumerate(phases, 1))
        assert velocity_rms(signal, RATE, 10) == pytest.approx(7 / 6, rel=0.08)


def test_a_slow_machine_is_measured_from_2_hz(tmp_path):
    signal = (3 * acceleration(4, 2) + 4 * acceleration(40, 2)) / 9806.65
    io.savemat(path := tmp_path / "slow.mat", {"x": signal, "Fs": RATE})
    for options, wanted, edge in (({}, 4, 10), ({"rpm": 240}, 5, 2), ({"velocity_from": 2}, 5, 2)):
        found = cbmfit.features(path, **options)
        assert found.table.x_velocity[0] == pytest.approx(wanted, rel=0.01) and not found.warnings
        assert f"from {edge} to 1,000 Hz" in " ".join(found.notes)
    short = cbmfit.features(path, rpm=240, window=0.2)
    assert "x_velocity" not in short.table and "0.5 seconds" in " ".join(short.notes)
    io.savemat(path, {"x": signal, "Fs": RATE, "RPM": 240})
    assert "velocity misses" in cbmfit.features(path).warnings[0]
    with pytest.raises(cbmfit.InputError, match="--velocity-from"):
        cbmfit.features(path, velocity_from=50)
