"""Everything that the dashboard shows at one moment."""

from dataclasses import dataclass, field

from acquisition.store import Grid, Probe
from recon.arrays import Floats


@dataclass(frozen=True, eq=False)
class Picture:
    """A frame's image, shaped (names, points). `limits` are the colour scale's, and never shrink by themselves."""

    grid: Grid
    names: list[str]
    units: list[str]
    limits: list[float]
    values: Floats | None
    truth: Floats | None


@dataclass(frozen=True, eq=False)
class History:
    """The images around the one on show: their times, and each quantity's largest change, shaped (times, names)."""

    times_s: Floats
    peaks: Floats


@dataclass(frozen=True)
class Health:
    """Compared by value, so that a snapshot in which nothing has changed is not drawn."""

    mode: str
    speed: float
    frame: int
    n_frames: int
    time_s: float
    phase: str
    rig: str
    service: str
    problem: str = ""
    scan_progress: float | None = None
    instruments: dict[str, str] = field(default_factory=dict)
    frame_rate_hz: float | None = None
    lag_frames: int = 0
    lag_s: float | None = None
    figures: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Snapshot:
    """`snr_db` has one value for each channel, and NaN where a reading gets no weight."""

    health: Health
    probe: Probe
    picture: Picture | None
    history: History | None
    snr_db: Floats | None
