"""Waveforms and slow readings that arrive over MQTT."""
