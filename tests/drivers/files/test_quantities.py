"""Which columns are scanned, and which a given unit and scale reach."""

import numpy as np
import pytest

from tests.rigs.recordings import G, assert_samples, noise, read_whole


def table(tmp_path, headings, above=""):
    signal = noise(200, headings.count(",") + 1)
    rows = "".join(f"{at / 500},{','.join(map(str, row))}\n" for at, row in enumerate(signal))
    (tmp_path / "a.csv").write_text(f"{above}time,{headings}\n{rows}")
    return tmp_path / "a.csv", signal


@pytest.mark.parametrize(
    ("headings", "picked"),
    [
        ("Gyro X (deg/s),Accel X (g),Accel Y (g),Mag X (uT)", [1, 2]),
        ("gx,gy,ax,ay,mx", [2, 3]),
        ("AcX,AcY,Tmp,GyX", [0, 1]),
        ("xacc,yacc,xgyro,xmag", [0, 1]),
        ("imu_a_x,imu_a_y,imu_g_x", [0, 1]),
        ("aX,aY,gX,gY", [0, 1]),
        ("gFx,gFy,wx,wy", [0, 1]),
        ("x,y,z,voltage,soc,loop_us", [0, 1, 2]),
        ("x,y,z,gx,gy,gz", [0, 1, 2]),
        ("x,y,linear_acceleration.x,linear_acceleration.y,angular_velocity.x", [2, 3]),
        ("Acc_X,Acc_Y,acc_temp,accel_clipping,Roll,Pitch", [0, 1]),
        ("Motor [g],Supply (V),Mag X (G),Mag Y (mG)", [0]),
        ("Vibration,Current,Sound", [0]),
        ("Beschleunigung,Drehzahl,Strom", [0]),
        ("DE,NDE,gyro_z", [0, 1]),
        ("Voltage_0 (V),Voltage_1 (V)", [0, 1]),
        ("gx,gy,gz", [0, 1, 2]),
        ("ch1,ch2,ch3,ch4,ch5,ch6,ch7,ch8", list(range(8))),
    ],
)
def test_only_accelerations_are_scanned_where_some_columns_are(tmp_path, headings, picked):
    path, signal = table(tmp_path, headings)
    recording, samples = read_whole(path, unit="g")
    assert recording.unit == "g"
    assert_samples(samples, signal[:, picked])


@pytest.mark.parametrize(
    ("above", "options"), [("", {"unit": "mg"}), ("", {"unit": "g", "scale": 0.001}), ("Units, mg, mdps\n", {})]
)
def test_a_unit_for_the_whole_file_reaches_only_its_accelerations(tmp_path, above, options):
    path, signal = table(tmp_path, "ax,gx,voltage,Mag X (mG)", above)
    recording, samples = read_whole(path, channels=list("1234"), **options)
    assert recording.units == ["g", None, None, None]
    assert_samples(samples, signal * [1e-3, 1, 1, 1])


@pytest.mark.parametrize(
    ("heading", "g_per_unit"),
    [("accelerometer_m_s2[0]", 1 / G), ("accel_mg_x", 1e-3), ("acc_mps2.1", 1 / G), ("X (mm/s2)", 1e-3 / G)],
)
def test_a_unit_within_the_name(tmp_path, heading, g_per_unit):
    path, signal = table(tmp_path, heading)
    assert_samples(read_whole(path)[1], signal * g_per_unit)


def test_a_scale_goes_with_the_unit_that_was_given(tmp_path):
    path, signal = table(tmp_path, "x (mg)")
    recording, samples = read_whole(path, unit="g", scale=0.001)
    assert_samples(samples, signal / 1000)
    assert "and the scale are not used" in recording.warnings[0]


def test_counts_that_are_read_as_g_are_a_warning(tmp_path, caplog):
    np.save(tmp_path / "a.npy", 16_384 + 100 * noise(200, 1))
    read_whole(tmp_path / "a.npy", rate_hz=100, unit="g", scale=1 / 16_384)
    assert not caplog.text
    read_whole(tmp_path / "a.npy", rate_hz=100, unit="g")
    assert "give counts a scale" in caplog.text
