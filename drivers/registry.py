"""Every kind of source. Every config loads these modules, so they import large ones only when they are used."""

from drivers.audio.settings import AudioSettings
from drivers.daq.mcc172 import Mcc172Settings
from drivers.daq.nidaq import NidaqSettings
from drivers.files.source import FileSettings
from drivers.iio.source import IioSettings
from drivers.mqtt.settings import MqttSettings
from drivers.simulation.settings import SimulatorSettings

AnySource = (
    AudioSettings | MqttSettings | FileSettings | Mcc172Settings | NidaqSettings | IioSettings | SimulatorSettings
)
