"""Each version of the degradation reference opens whole. Never renew the files."""

from pathlib import Path

import numpy as np

from tests.rigs.plant import Plant, as_released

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
