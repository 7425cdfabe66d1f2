"""Rig files and medium files. A rig file joins the tables that acquisition, reconstruction and simulation own."""

import os
import tomllib
from importlib import resources
from pathlib import Path
from typing import Any, Self

from pydantic import PrivateAttr, model_validator

from acquisition.formats.errors import FileError
from acquisition.formats.text import read_text
from acquisition.formats.toml import FieldError, parse_toml
from acquisition.rig import Rig
from recon.errors import ReconstructionError
from recon.forward.model import snap_to_surface
from recon.medium import Medium
from simulators.phantom import Simulation

_EXAMPLES = resources.files("dotrig") / "rigs"


class RigFile(Rig, Medium):
    simulation: Simulation = Simulation()
    _text: str = PrivateAttr("")

    @property
    def text(self) -> str:
        """The file as it was written, comments and all."""
        return self._text

    @model_validator(mode="after")
    def _can_be_imaged(self) -> Self:
        """Better found now than after a night of recording."""
        probe = self.probe()
        table = "medium"
        try:
            self.unknowns(probe.wavelengths_nm)
            self.medium.absorption_per_mm(probe.wavelengths_nm)
            self.medium.scattering_per_mm(probe.wavelengths_nm)
            table = "optodes"
            snap_to_surface(self.geometry, probe.sources_mm, "source")
            snap_to_surface(self.geometry, probe.detectors_mm, "detector")
        except ReconstructionError as error:
            raise FieldError([table], str(error)) from None
        return self


def example_rigs() -> list[str]:
    return sorted(entry.name.removesuffix(".toml") for entry in _EXAMPLES.iterdir() if entry.name.endswith(".toml"))


def rig_text(source: str | os.PathLike[str]) -> str:
    if Path(source).is_file():
        return read_text(Path(source))
    if str(source) in example_rigs():
        return (_EXAMPLES / f"{source}.toml").read_text(encoding="utf-8")
    raise FileError(f"{source} is neither a rig file nor an example rig ({', '.join(example_rigs())})")


def load_rig(source: str | os.PathLike[str]) -> RigFile:
    """Read and check a rig file, or the example rig of that name."""
    text = rig_text(source)
    rig = parse_toml(text, RigFile, str(source))
    rig._text = text
    return rig


def load_medium(source: str | os.PathLike[str]) -> Medium:
    """Read and check a medium file, or the medium's tables in a rig file."""
    text = read_text(Path(source))
    if not _is_rig(text):
        return parse_toml(text, Medium, str(source))
    return Medium.model_validate(medium_tables(parse_toml(text, RigFile, str(source))))


def medium_tables(medium: Medium) -> dict[str, Any]:
    """As a session stores them."""
    return medium.model_dump(mode="json", include=set(Medium.model_fields), exclude_none=True)


def _is_rig(text: str) -> bool:
    try:
        return "optodes" in tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError):
        return False
