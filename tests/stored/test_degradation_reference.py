"""Each version of the degradation reference opens whole. Never renew the files."""

from pathlib import Path

import numpy as np
import pytest

from tests.rigs.condition import sine
from tests.rigs.plant import LENGTH, RATE, REFERENCE, Plant, as_released
from tests.rigs.watched_pump import WatchedPump

STORED = Path(__file__).parent


def test_version_1_keeps_every_point():
    (path,) = (STORED / "v1/state_dir/learned").iterdir()
    archive = np.load(path)
    old = {key.removeprefix("condition."): archive[key] for key in archive if key.startswith("condition.")}
    plant = Plant(reference=3)
    plant.monitor.restore(old)
    assert (plant.state.armed, plant.state.stage) == (True, old["stage"])
    np.testing.assert_array_equal(as_released(plant.monitor.learned()["points.0"]), old["points.0.0"])


def test_version_2_knows_both_of_its_products():
    """It was learned from noise of RMS 1 for flour and 3 for sugar."""
    plant = Plant(machines=[{"states": ["product"]}], readings={"product": {"topic": "product"}})
    plant.monitor.restore(dict(np.load(STORED / "v2/degradation.npz")))
    plant.monitor.readings = {"product": "sugar"}
    assert plant.run([3] * 6) == []
    assert [alarm.stage for alarm in plant.run([4.5] * 5)] == [1]
    plant.monitor.readings = {"product": "flour"}
    assert [alarm.stage for alarm in plant.run([3] * 5)] == [2]


def upgraded(stage=0, **entry):
    plant = Plant(machines=[{"states": ["product"], **entry}], readings={"product": {"topic": "product"}})
    plant.monitor.restore(
        {**np.load(STORED / "v2/degradation.npz"), "stage": np.array(stage), "stage_now": np.array(0)}
    )
    plant.monitor.readings = {"product": "flour"}
    return plant


SHAKING = 0.7 * sine(24, RATE, LENGTH / RATE)  # it triples the velocity, and hardly moves the RMS


def test_an_upgraded_channel_stays_armed_while_it_learns_the_new_indicators():
    assert [alarm.indicator for alarm in upgraded().run([1] * 9 + [1.5] * 5)] == ["rms"]
    plant = upgraded()
    assert plant.run([1] * REFERENCE) == []
    assert plant.run([1] * 5, extra=SHAKING)[0].indicator in ("velocity", "band_10_100")


@pytest.mark.parametrize("trouble", [{"stage": 1}, {"class": "group2-rigid"}])
def test_they_are_not_learned_from_a_machine_in_alarm(trouble):
    plant = upgraded(**trouble)
    plant.run([1] * 2 * REFERENCE, extra=SHAKING)
    assert not [key for key in plant.monitor.learned() if key.startswith(("later", "pending"))]


def test_version_3_has_its_alarm_its_limit_and_an_order_that_was_learned_later():
    """It was saved with a small unbalance on the simulated pump."""
    pump = WatchedPump(limits={"1x": 2.5})
    pump.monitor.restore(dict(np.load(STORED / "degradation-v3/degradation.npz")))
    assert (pump.verdict.stage, pump.verdict.cause) == (1, "unbalance")
    assert "over its limit of 2.5 mm/s" in pump.verdict.reason
    assert pump.run(6, "unbalance", size=0.6) == []
    assert [event.type for event in pump.run(6)] == ["limit"]
    assert pump.run(5, "vane_pass", size=0.3)[0].cause == "vane_pass"
