import numpy as np
from msgspec.structs import replace

from agent.history.spectra import LinearSpectrum, MachineSpectra
from agent.history.spectra_store import LARGEST_FILE, MOST_UNSAVED, SpectraStore

DAY_S = 86_400
PART = LinearSpectrum(1.0, 1.0, bytes(1000), [(24.7, 1.0)] * 30)
SPECTRA = MachineSpectra(0, "g", 24.7, None, None, {}, velocity=PART, envelope=PART, operating_state="")


def fill(store, times_s, save_every=None):
    store.add("pump", replace(SPECTRA, role="healthy"))
    store.add("pump", replace(SPECTRA, role="alarm"))
    for count, time_s in enumerate(times_s, 1):
        store.add("pump", replace(SPECTRA, time_s=float(time_s)))
        if save_every and count % save_every == 0:
            store.save("pump")
            yield


def test_three_years_stay_bounded_and_keep_the_weeks_health_and_the_alarm(tmp_path):
    times_s = np.arange(1, 1100 * 3 + 1) * DAY_S / 3
    sizes = [next(tmp_path.iterdir()).stat().st_size for _ in fill(SpectraStore(tmp_path), times_s, save_every=50)]
    healthy, alarm, *others = SpectraStore(tmp_path).read("pump")
    ages_d = (times_s[-1] - np.array([each.time_s for each in others])) / DAY_S
    assert max(sizes) <= LARGEST_FILE and (healthy.role, alarm.role) == ("healthy", "alarm")
    assert ages_d[0] > 800 and -np.diff(ages_d[ages_d < 30]).min() <= 1


def test_without_a_disk_few_wait_and_they_span_the_whole_time(tmp_path):
    list(fill(store := SpectraStore(tmp_path), np.arange(400) * DAY_S / 4))
    waiting = store.read("pump")
    assert len(waiting) <= MOST_UNSAVED and waiting[0].role == "healthy" and waiting[2].time_s < 20 * DAY_S
