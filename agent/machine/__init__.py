"""The engine of a whole machine: its channels, its speed, and one verdict."""
