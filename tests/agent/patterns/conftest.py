import pytest

from tests.rigs.pump_readings import learn, shift


@pytest.fixture(scope="session")
def model(tmp_path_factory):
    return learn(tmp_path_factory.mktemp("history"), map(shift, range(24)))
