"""Commands from the control room: `desk.py` carries them out, whichever way they came in."""
