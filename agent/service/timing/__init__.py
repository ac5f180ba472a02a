"""When samples were taken, how fast, and which are missing. Times are passed in: nothing here reads a clock."""
