"""Knocks and spikes, which are too short for the three questions to be asked of frames."""
