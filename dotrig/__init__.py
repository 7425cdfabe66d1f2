"""Continuous-wave diffuse optical tomography, from the instruments to live images. See docs/python-api.md."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from acquisition.formats.errors import FileError as FileError
    from acquisition.store import Reconstruction as Reconstruction
    from acquisition.store import Session as Session
    from acquisition.store import SessionError as SessionError
    from dotrig.acquiring import acquire as acquire
    from dotrig.exporters import export as export
    from dotrig.importing import import_recording as import_recording
    from dotrig.setup_files import load_medium as load_medium
    from dotrig.setup_files import load_rig as load_rig
    from drivers.errors import InstrumentError as InstrumentError
    from recon.errors import ReconstructionError as ReconstructionError
    from recon.service import reconstruct as reconstruct

# Imported on first use, so that the command line starts at once.
_HOMES = {
    "FileError": "acquisition.formats.errors",
    "InstrumentError": "drivers.errors",
    "Reconstruction": "acquisition.store",
    "ReconstructionError": "recon.errors",
    "Session": "acquisition.store",
    "SessionError": "acquisition.store",
    "acquire": "dotrig.acquiring",
    "export": "dotrig.exporters",
    "import_recording": "dotrig.importing",
    "load_medium": "dotrig.setup_files",
    "load_rig": "dotrig.setup_files",
    "reconstruct": "recon.service",
}
__all__ = [*_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'dotrig' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
