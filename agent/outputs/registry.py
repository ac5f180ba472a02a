"""Every kind of output, by the name of its config section. Each is imported only when that section is there."""

from pkgutil import resolve_name

from agent.config.root import Config
from agent.errors import UsageError
from agent.outputs.output import Output
from drivers.extras import install_advice

OUTPUTS = {
    "sparkplug": "agent.outputs.sparkplug.node:SparkplugNode",
    "modbus": "agent.outputs.modbus.server:ModbusServer",
}


def configured_outputs(config: Config) -> dict[str, type[Output]]:
    """Raises UsageError where an output lacks its extra, which has the name of its section."""
    outputs = {}
    for section, place in OUTPUTS.items():
        if getattr(config, section):
            try:
                outputs[section] = resolve_name(place)
            except ImportError as error:
                raise UsageError(f"{section}: this needs the '{section}' extra: {install_advice(section)}") from error
    return outputs
