"""Instrument drivers, and the links that carry their bytes. None has been tried on hardware."""
