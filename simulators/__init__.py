"""Instruments that speak bytes, around one light bench with a phantom on it."""
