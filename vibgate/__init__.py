"""Cuts bad data out of vibration signals, and says how the machine is. Start with `scan`."""

from agent import __version__
from vibgate._scan import ScanResult, scan

__all__ = ["ScanResult", "__version__", "scan"]
