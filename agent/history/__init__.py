"""What the agent keeps of its past: events and the journal, captures, trends and spectra."""
