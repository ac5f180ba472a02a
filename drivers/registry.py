"""Every kind of source. Their modules import a device's library only when they open it."""

from drivers.audio.source import AudioSettings
from drivers.daq.mcc172 import Mcc172Settings
from drivers.daq.nidaq import NidaqSettings
from drivers.files.source import FileSettings
from drivers.iio.source import IioSettings
from drivers.mqtt.source import MqttSettings
from drivers.simulation.source import SimulatorSettings

AnySource = (
    AudioSettings | MqttSettings | FileSettings | Mcc172Settings | NidaqSettings | IioSettings | SimulatorSettings
)
