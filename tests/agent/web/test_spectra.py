import numpy as np
import pytest

from tests.rigs.web import PUMP, RATE, Site


def tone(hz, rms, seconds=8):
    noise = np.random.default_rng(0).normal(0, rms / 5, seconds * RATE)
    return (np.sqrt(2) * rms * np.sin(2 * np.pi * hz * np.arange(seconds * RATE) / RATE) + noise).astype(np.float32)


@pytest.mark.parametrize("hz", [29.5, 80, 173.25])
def test_a_tone_reads_as_in_the_summary_wherever_it_lies_between_bins(site, hz):
    site.channels["pump"].push(tone(hz, 1.0))
    (peak, *_) = site.json("/data/overview")["channels"][0]["summary"]["clean"]["peaks"]
    velocity = site.json("/data/spectra?channel=pump")["velocity"]
    mm_s = 9806.65 / (2 * np.pi * hz)
    assert peak["rms"] == pytest.approx(1, rel=0.02)
    assert max(site.json("/data/channel?channel=pump")["spectra"]["clean"][1]) == pytest.approx(peak["rms"], rel=0.02)
    assert velocity["top"] == pytest.approx(mm_s, rel=0.02)
    assert velocity["lines"][0] == pytest.approx([hz, mm_s], rel=0.02)


def test_without_a_unit_there_is_no_velocity_and_the_acceleration_takes_its_place(site):
    site.new_channel("pump", unit=None).push(tone(80, 500))
    spectra = site.json("/data/spectra?channel=pump")
    assert spectra["velocity"] is None
    assert spectra["acceleration"]["lines"][0] == pytest.approx([80, 500], rel=0.02)


def test_the_last_spectra_stay_with_their_time_while_the_data_is_bad(tmp_path):
    with Site(tmp_path, sections={"machines": [PUMP]}) as site:
        site.channels["pump"].push(tone(PUMP.rpm / 60, 1.0))
        site.channels["pump"].skip(10 * RATE)
        spectra, channel = site.json("/data/spectra?channel=pump"), site.json("/data/overview")["channels"][0]
    assert channel["summary"]["quality"] == 0 and spectra["time_s"] < channel["judged_s"] - 5
    orders = {defect: hz / spectra["shaft_hz"] for defect, hz in spectra["defect_rates_hz"].items()}
    assert orders == pytest.approx({"outer_race": 3.585, "inner_race": 5.415, "ball": 4.713, "cage": 0.398}, abs=1e-3)
