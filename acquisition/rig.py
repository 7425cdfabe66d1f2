"""The rig file's account of the instruments and how they are wired. See docs/rig-file.md."""

from collections.abc import Iterator, Sequence
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from acquisition.formats.toml import FieldError
from acquisition.store import Probe
from acquisition.store.layout import Array
from drivers.catalogue import DRIVERS

Number = Annotated[float, Field(strict=True)]
Positive = Annotated[float, Field(gt=0, strict=True)]
NotNegative = Annotated[float, Field(ge=0, strict=True)]
Ordinal = Annotated[int, Field(ge=1, le=1024, strict=True)]
Positions = Annotated[list[Annotated[list[Number], Field(min_length=2, max_length=3)]], Field(max_length=1024)]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Ring(Table):
    """Coaxial optodes, each a source and a detector, evenly spaced anticlockwise."""

    count: Ordinal
    radius_mm: Positive
    first_angle_deg: Number = 0


class Optodes(Table):
    ring: Ring | None = None
    sources_mm: Positions = []
    detectors_mm: Positions = []

    @model_validator(mode="after")
    def _given_one_way(self) -> Self:
        if (bool(self.sources_mm), bool(self.detectors_mm)) != (self.ring is None, self.ring is None):
            raise ValueError("give either ring, or both sources_mm and detectors_mm")
        return self

    def positions_mm(self) -> tuple[Array, Array]:
        """Sources and detectors, each shaped (n, 3)."""
        if self.ring is None:
            lists = (self.sources_mm, self.detectors_mm)
            sources, detectors = (np.array([[*point, 0.0][:3] for point in points]) for points in lists)
            return sources, detectors
        angles = np.radians(self.ring.first_angle_deg + 360 * np.arange(self.ring.count) / self.ring.count)
        points = self.ring.radius_mm * np.column_stack([np.cos(angles), np.sin(angles), np.zeros_like(angles)])
        return points, points


class Scan(Table):
    gate_s: Positive
    min_separation_mm: Positive
    max_separation_mm: Positive | None = None
    baseline_frames: Annotated[int, Field(ge=1, strict=True)] = 20


class Device(Table):
    """Anything with an address."""

    role: ClassVar[str]
    driver: str
    address: Annotated[str, Field(min_length=1)]
    timeout_s: Positive = 1.0

    @field_validator("driver")
    @classmethod
    def _known_driver(cls, name: str) -> str:
        if name.lower() not in DRIVERS[cls.role]:
            raise ValueError(f"no {cls.role} driver is called {name!r}; choose from {', '.join(DRIVERS[cls.role])}")
        return name.lower()


class LaserSpec(Device):
    role = "laser"
    wavelength_nm: Annotated[float, Field(ge=200, le=2500, strict=True)]
    power_mw: Positive
    max_power_mw: Positive
    warm_up_s: Positive = 300

    @model_validator(mode="after")
    def _within_limit(self) -> Self:
        if self.power_mw > self.max_power_mw:
            raise FieldError(["power_mw"], f"{self.power_mw:g} mW is above max_power_mw, {self.max_power_mw:g} mW")
        return self


class SwitchSpec(Device):
    """Port k carries the k-th entry of `lasers`, `sources` or `detectors`."""

    role = "switch"
    settle_s: NotNegative
    lasers: list[str] = []
    sources: list[Ordinal] = []
    detectors: list[Ordinal] = []
    dark_port: Ordinal | None = None

    @model_validator(mode="after")
    def _has_one_job(self) -> Self:
        if sum(map(bool, (self.lasers, self.sources, self.detectors))) != 1:
            raise ValueError("give exactly one of lasers, sources and detectors")
        if self.dark_port and self.detectors:
            raise FieldError(["dark_port"], "belongs on a switch ahead of the sources")
        if self.dark_port and self.dark_port <= len(self.lasers or self.sources):
            raise FieldError(["dark_port"], f"port {self.dark_port} carries light; choose a spare one")
        return self

    @property
    def highest_port(self) -> int:
        return self.dark_port or len(self.lasers or self.sources or self.detectors)


class CounterSpec(Device):
    role = "counter"


class PmtSpec(Table):
    """A photomultiplier, fed by a detector switch or by one detector fibre."""

    counter: str
    input: Ordinal
    switch: str | None = None
    detector: Ordinal | None = None
    dead_time_ns: NotNegative

    @model_validator(mode="after")
    def _has_one_feed(self) -> Self:
        if (self.switch is None) == (self.detector is None):
            raise ValueError("give either switch or detector")
        return self


class Rig(Table):
    name: str
    optodes: Optodes
    scan: Scan
    lasers: Annotated[dict[str, LaserSpec], Field(min_length=1)]
    switches: dict[str, SwitchSpec] = {}
    counters: dict[str, CounterSpec]
    pmts: Annotated[dict[str, PmtSpec], Field(min_length=1)]

    @property
    def devices(self) -> dict[str, Device]:
        """Lasers first: that is the order in which to make them safe."""
        return {**self.lasers, **self.switches, **self.counters}

    @property
    def selector(self) -> str | None:
        return next((name for name, switch in self.switches.items() if switch.lasers), None)

    @property
    def source_switch(self) -> str | None:
        return next((name for name, switch in self.switches.items() if switch.sources), None)

    def detectors_of(self, pmt: str) -> list[int]:
        """Numbered from 1, in the order of the switch's ports."""
        spec = self.pmts[pmt]
        return self.switches[spec.switch].detectors if spec.switch else [spec.detector or 0]

    def probe(self) -> Probe:
        """A channel for each pair within the scan's separations, at each laser's wavelength."""
        sources_mm, detectors_mm = self.optodes.positions_mm()
        apart_mm = np.linalg.norm(sources_mm[:, None] - detectors_mm, axis=-1).round(6)
        measured = (apart_mm >= self.scan.min_separation_mm) & (apart_mm <= (self.scan.max_separation_mm or np.inf))
        wavelengths_nm = np.array([laser.wavelength_nm for laser in self.lasers.values()], float)
        channels = np.argwhere(measured[:, :, None] & np.ones(len(wavelengths_nm), bool))
        return Probe(sources_mm, detectors_mm, wavelengths_nm, np.zeros_like(wavelengths_nm), channels)

    @model_validator(mode="after")
    def _is_wired_soundly(self) -> Self:
        for mistakes in (_name_clashes, _light_path_mistakes, _detection_mistakes):
            for mistake in mistakes(self):
                raise mistake
        if not len(self.probe().channels):
            raise FieldError(["scan", "min_separation_mm"], "no source and detector are within the separations")
        return self


def _name_clashes(rig: Rig) -> Iterator[FieldError]:
    names: set[str] = set()
    owners: dict[str, str] = {}
    for table in ("lasers", "switches", "counters"):
        for name, device in getattr(rig, table).items():
            if name in names:
                yield FieldError([table, name], "another instrument has this name")
            if owners.setdefault(device.address, name) != name:
                yield FieldError([table, name, "address"], f"{owners[device.address]} has this address too")
            names.add(name)


def _light_path_mistakes(rig: Rig) -> Iterator[FieldError]:
    sources = list(range(1, len(rig.optodes.positions_mm()[0]) + 1))
    for job, wanted in (("lasers", sorted(rig.lasers)), ("sources", sources)):
        switches = [name for name, switch in rig.switches.items() if getattr(switch, job)]
        if len(switches) > 1:
            yield FieldError(["switches", switches[1], job], f"{switches[0]} already switches the {job}")
        if not switches and len(wanted) > 1:
            yield FieldError(["switches"], f"there are {len(wanted)} {job}, so one switch must list them in {job}")
        if switches and sorted(listed := getattr(rig.switches[switches[0]], job)) != wanted:
            yield FieldError(
                ["switches", switches[0], job], f"must list each of the {job} once: {_odd(listed, wanted)}"
            )


def _detection_mistakes(rig: Rig) -> Iterator[FieldError]:
    inputs: dict[tuple[str, int], str] = {}
    for name, pmt in rig.pmts.items():
        if pmt.counter not in rig.counters:
            yield FieldError(["pmts", name, "counter"], f"there is no [counters.{pmt.counter}] table")
        if inputs.setdefault((pmt.counter, pmt.input), name) != name:
            yield FieldError(["pmts", name, "input"], f"{inputs[pmt.counter, pmt.input]} is on this input too")
        if pmt.switch is not None and not (pmt.switch in rig.switches and rig.switches[pmt.switch].detectors):
            yield FieldError(["pmts", name, "switch"], f"there is no switch {pmt.switch!r} with detectors")
    reached = [detector for pmt in rig.pmts for detector in rig.detectors_of(pmt)]
    wanted = list(range(1, len(rig.optodes.positions_mm()[1]) + 1))
    if sorted(reached) != wanted:
        yield FieldError(["pmts"], f"each detector must reach exactly one PMT: {_odd(reached, wanted)}")


def _odd(listed: Sequence[object], wanted: Sequence[object]) -> str:
    faults = {
        "missing": [entry for entry in wanted if entry not in listed],
        "unknown": [entry for entry in listed if entry not in wanted],
        "repeated": [entry for place, entry in enumerate(listed) if entry in listed[:place]],
    }
    return "; ".join(f"{kind} {', '.join(map(str, entries))}" for kind, entries in faults.items() if entries)
