import pytest

from drivers.audio.digiducer import calibration_from


@pytest.mark.parametrize(
    "text",
    [
        "333D01 10544543667971972140623",
        "333D01 10544543667971972140623: USB Audio (hw:1,0)",
        "333D01  054454    10544543667971972140623  \0",
    ],
)
def test_an_accelerometer(text):
    calibration = calibration_from(text)
    assert (calibration.model, calibration.serial, calibration.unit) == ("333D01", "054454", "m/s2")
    assert calibration.full_scale == pytest.approx((228.70, 116.55), abs=0.01)


@pytest.mark.parametrize(("digit", "volts"), [("2", 10), ("3", 0.5)])
def test_a_conditioner_gives_volts_even_with_its_date_cut_off(digit, volts):
    calibration = calibration_from(f"485B39 {digit}00123408388610838861190")
    assert calibration.unit == "V"
    assert calibration.full_scale == pytest.approx((volts, volts), rel=1e-5)


@pytest.mark.parametrize("text", ["USB Audio", "333D01 1054454", "333D01 10544540000000000140623"])
def test_no_calibration(text):
    assert calibration_from(text) is None
