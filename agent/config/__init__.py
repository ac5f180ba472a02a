"""The typed settings, one module per section, and their loader."""

from agent.config.loader import load_config
from agent.config.root import Config

__all__ = ["Config", "load_config"]
