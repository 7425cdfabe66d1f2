"""The error that reconstruction raises for input it cannot use."""


class ReconstructionError(Exception):
    """The medium, the probe or the data do not allow an image. The message says what to change."""
