"""A rig's calibration: what it holds, and where it is kept."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import TypeVar

import numpy as np
from pydantic import AwareDatetime, ValidationError

from acquisition.formats.errors import FileError
from acquisition.formats.text import read_text
from acquisition.rig import Rig
from acquisition.specs import NotNegative, Positive, Table
from acquisition.store import Probe
from acquisition.store.files import write_file
from acquisition.store.layout import Array

log = logging.getLogger(__name__)
AnyRig = TypeVar("AnyRig", bound=Rig)


class Calibration(Table):
    """Couplings have a geometric mean of 1. The optics have one value for each wavelength, if they could be fitted."""

    date: AwareDatetime
    rig_name: str
    instruments: dict[str, str]
    source_couplings: list[Positive]
    detector_couplings: list[Positive]
    dark_rates_hz: list[NotNegative] = []
    dead_times_ns: dict[str, NotNegative] = {}
    wavelengths_nm: list[Positive]
    mua_per_mm: list[Positive] = []
    assumed_musp_per_mm: list[Positive] = []
    mueff_per_mm: list[Positive] = []
    notes: list[str] = []

    def couplings(self, probe: Probe) -> Array:
        source, detector, _ = probe.channels.T
        return np.asarray(np.array(self.source_couplings)[source] * np.array(self.detector_couplings)[detector])

    def suits(self, rig: Rig, identities: Mapping[str, str]) -> bool:
        sources_mm, detectors_mm = rig.optodes.positions_mm()
        same_fibres = (len(sources_mm), len(detectors_mm)) == (len(self.source_couplings), len(self.detector_couplings))
        return same_fibres and self.instruments == identities and self.dead_times_ns.keys() <= rig.pmts.keys()

    def save(self, folder: Path) -> Path:
        path = folder / f"{self.date:%Y%m%dT%H%M%S_%f}Z.json"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            write_file(path, self.model_dump_json(indent=1).encode(), durable=True)
        except OSError as error:
            raise FileError(f"cannot write {path}: {error.strerror}") from None
        return path


def with_dead_times(rig: AnyRig, dead_times_ns: Mapping[str, float]) -> AnyRig:
    pmts = {
        name: pmt.model_copy(update={"dead_time_ns": dead_times_ns.get(name, pmt.dead_time_ns)})
        for name, pmt in rig.pmts.items()
    }
    return rig.model_copy(update={"pmts": pmts})


def read_calibration(path: Path) -> Calibration:
    try:
        return Calibration.model_validate_json(read_text(path))
    except ValidationError as error:
        mistake = error.errors()[0]
        raise FileError(
            f"{path} is not a calibration: {': '.join([*map(str, mistake['loc']), mistake['msg']])}"
        ) from None


def choose_calibration(place: Path | None, rig: Rig, identities: Mapping[str, str]) -> Calibration | None:
    """The file named; or in a folder, the newest that was made with these instruments and fibres."""
    if place is None:
        return None
    if place.suffix == ".json":
        if not (calibration := read_calibration(place)).suits(rig, identities):
            raise FileError(f"{place} was made with other instruments or fibres; run `dotrig calibrate` again")
        return calibration
    files = sorted(place.glob("*.json"), reverse=True)
    found = next((entry for entry in map(read_calibration, files) if entry.suits(rig, identities)), None)
    if files and not found:
        log.warning("no calibration in %s was made with these instruments and fibres, so none is used", place)
    return found
