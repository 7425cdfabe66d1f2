"""The error for a file that cannot be used."""


class FileError(Exception):
    """The message names the file, the line or field at fault, and what to do."""
