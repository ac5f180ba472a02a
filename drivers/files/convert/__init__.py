"""Formats that are unpacked or rewritten into a temporary file, which another reader then reads."""
