"""The search for detection settings."""
