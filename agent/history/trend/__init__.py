"""Levels over months: their points, and the files that keep them."""
