"""Single bad samples, found by a learned waveform."""
