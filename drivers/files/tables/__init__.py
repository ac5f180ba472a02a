"""Text tables, with one row for each moment or in long form."""
