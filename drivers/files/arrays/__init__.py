"""Formats that store whole arrays."""
