import numpy as np
import pytest

from drivers.files import open_recording
from drivers.source import SourceError
from tests.rigs.recordings import G, assert_samples, noise, read_whole

SIGNAL = noise(400, 3)
STACKED = [(at, axis) for axis in range(3) for at in range(400)]
ORDERS = {"stacked": STACKED, "mixed": sorted(STACKED), "in blocks": sorted(STACKED, key=lambda row: row[0] // 100)}
INFLUX = "#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,double,string,string\n"
# The heading, a row, and the channels' names.
FORMS = {
    "axis": ("time,axis,value (m/s2)", "{s},{axis},{value}", "xyz"),
    "any heading": ("what,t,acc (m/s2)", "{axis},{s},{value}", "xyz"),
    "no heading": ("Unit: m/s2", "{s};{axis};{value}", "xyz"),
    "numbered": ("time,channel,value (m/s2)", "{s},{number},{value}", "123"),
    "id": ("time,id,value (m/s2)", "{s},{number},{value}", "123"),
    "unit column": ("ts,tag,value,unit,quality", "{s},{axis},{value},m/s2,192", "xyz"),
    "influx": (
        f"# unit: m/s2\n{INFLUX},result,table,_start,_time,_value,_field,_measurement",
        ",,{number},2025-03-14T09:05:00Z,2025-03-14T09:05:{s:06.3f}Z,{value},{axis},fan",
        "xyz",
    ),
}


def save(tmp_path, form, rows):
    heading, row, _ = FORMS[form]
    lines = (row.format(s=at / 500, axis="xyz"[axis], number=axis + 1, value=SIGNAL[at, axis]) for at, axis in rows)
    (tmp_path / "a.csv").write_text("\n".join([heading, *lines, ""]))
    return tmp_path / "a.csv"


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("form", FORMS)
def test_each_key_is_a_channel(tmp_path, form, order):
    recording, samples = read_whole(save(tmp_path, form, ORDERS[order]))
    assert (recording.rate_hz, recording.channels, recording.warnings) == (500, list(FORMS[form][2]), [])
    assert_samples(samples, SIGNAL / G)


def test_rows_that_one_channel_lacks_are_a_gap_in_it_alone(tmp_path):
    wanted = SIGNAL / G
    wanted[:7, 1] = wanted[100:130, 0] = wanted[390:, 2] = np.nan
    rows = [row for row in ORDERS["mixed"] if np.isfinite(wanted[row])]
    assert_samples(read_whole(save(tmp_path, "axis", rows), channels=list("xyz"))[1], wanted)


def test_sensors_of_other_kinds_and_rates_are_left_out(tmp_path):
    lines = ["time,sensor,x,y,z"]
    for at, (x, y, z) in enumerate(SIGNAL):
        lines += [f"{at / 100},Accelerometer,{x},{y},{z}", f"{at / 100},Gyroscope,{z},{x},{y}"]
        lines += [f"{at / 100},Magnetometer,1,2,3"] * (at % 10 == 0)
    (tmp_path / "a.csv").write_text("\n".join(lines) + "\n")
    recording, samples = read_whole(tmp_path / "a.csv", unit="g")
    assert recording.channels == ["Accelerometer x", "Accelerometer y", "Accelerometer z"]
    assert_samples(samples, SIGNAL)


def test_a_second_channel_far_down_a_long_table_is_found(tmp_path):
    signal = noise(30_000)
    lines = (f"{at / 1000},{'ab'[side]},{value}\n" for side in (0, 1) for at, value in enumerate(signal[:, side]))
    (tmp_path / "a.csv").write_text("time,name,value\n" + "".join(lines))
    assert_samples(read_whole(tmp_path / "a.csv")[1], signal)


def test_too_many_keys_are_refused(tmp_path):
    lines = (f"{at / 100},s{key},0.{at % 7}\n" for key in range(70) for at in range(30))
    (tmp_path / "a.csv").write_text("time,sensor,value\n" + "".join(lines))
    with pytest.raises(SourceError, match="more than 64 channels"):
        open_recording(tmp_path / "a.csv")
