"""The degradation alarm: summaries held against the machine's healthy past."""
