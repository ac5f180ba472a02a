"""Levels over months: their points, the files that keep them, and the plot and CSV made from them."""
