import pytest

from tests.rigs.condition import impacts, sine
from tests.rigs.plant import LENGTH, RATE, REFERENCE, Plant


class Drive(Plant):
    """With readings of its speed, load and product."""

    def __init__(self):
        readings = {name: {"topic": name} for name in ("speed", "load", "product")}
        super().__init__(machines=[{"rpm": "speed", "states": ["load", "product"]}], readings=readings)

    def at(self, gains, **changes):
        readings = {"speed": 1500.0, "load": 40.0, "product": "flour"} | changes
        self.monitor.readings = {name: value for name, value in readings.items() if value is not None}
        return [alarm.stage for alarm in self.run(gains)]


def learned():
    drive = Drive()
    drive.at([1] * REFERENCE)
    return drive


OTHER_STATES = [
    {"speed": 1590.0},
    {"speed": 1400.0},
    {"speed": 2400.0},
    {"speed": None},
    {"load": 80.0},
    {"load": 0.0},
    {"load": float("nan")},
    {"product": "sugar"},
]


@pytest.mark.parametrize("changes", OTHER_STATES)
def test_a_worn_machine_in_a_new_state_is_not_learned_as_healthy(changes):
    drive = learned()
    assert drive.at([8] * 5, **changes)
    drive.at([8] * 2 * REFERENCE, **changes)
    assert drive.state.armed
    assert drive.state.stage_now == drive.state.stage


@pytest.mark.parametrize(("changes", "gain"), [({"speed": 2400.0}, 3), ({"load": 80.0}, 3), ({"product": "sugar"}, 4)])
def test_a_louder_state_gets_a_reference_of_its_own(changes, gain):
    drive = learned()
    assert drive.at([gain] * (REFERENCE + 9), **changes) + drive.at([1] * 9) == []
    restarted = Drive()
    restarted.monitor.restore(drive.monitor.learned())
    assert restarted.at([gain] * 9, **changes) == []
    assert restarted.at([1.5 * gain] * 5, **changes) == [1]
    assert drive.at([1.5] * 5, load=42.0) == [1]


def test_without_its_reading_any_known_state_is_healthy():
    drive = learned()
    assert drive.at([3] * REFERENCE, speed=3000.0) + drive.at([3] * 60 + [1] * 60 + [3] * 9, speed=None) == []


def test_a_state_that_ran_beside_the_first_is_healthy_however_loud():
    drive = Drive()
    assert drive.at([9] * 10, load=90.0) + drive.at([1] * REFERENCE) + drive.at([9] * 60, load=90.0) == []


@pytest.mark.parametrize(("gain", "speed"), [(1.6, 1800.0), (0.7, 750.0), (0.1, None)])
def test_another_speed_is_no_recovery(gain, speed):
    drive = learned()
    drive.at([1.6] * 5)
    drive.at([gain] * 2 * REFERENCE, speed=speed)
    assert drive.state.stage_now == 1


def orders(shaft_hz):
    return sum(sine(order * shaft_hz, RATE, LENGTH / RATE) for order in (1, 2, 5, 11))


@pytest.mark.parametrize(("ratio", "gain"), [(1.25, 1.7), (1.6, 2.5), (1.1, 1.45), (0.7, 0.6)])
def test_lines_that_move_are_a_new_speed_and_wear_is_still_found_there(ratio, gain):
    plant, moved = Plant(), gain * orders(48 * ratio)
    assert plant.run([1] * REFERENCE, extra=orders(48)) + plant.run([gain] * 2 * REFERENCE, extra=moved) == []
    assert plant.run([1] * 9, extra=orders(48)) + plant.run([gain] * 9, extra=moved) == []
    assert plant.run([1.5 * gain] * 5, extra=1.5 * moved)


def test_lines_that_move_do_not_excuse_any_level():
    plant = Plant()
    plant.run([1] * REFERENCE, extra=orders(48))
    assert plant.run([8] * 5, extra=8 * orders(60))


def test_new_lines_beside_the_old_ones_are_no_new_speed():
    plant = Plant()
    plant.run([1] * REFERENCE, extra=orders(48) + 2 * impacts(48, RATE, LENGTH / RATE))
    assert plant.run([1] * 5, extra=orders(48) + 1.5 * orders(60) + 4 * impacts(60, RATE, LENGTH / RATE))
