"""The physical state of the things on the bench. Emulators change it, and the light follows from it."""

from dataclasses import dataclass, field


@dataclass
class LaserHead:
    wavelength_nm: float
    power_mw: float = 0.0
    enabled: bool = False
    lit_from_s: float = 0.0
    interlock_open: bool = False

    @property
    def armed(self) -> bool:
        """Emitting, or about to."""
        return self.enabled and not self.interlock_open


@dataclass
class FibreSwitch:
    """`carries` gives the index of the laser, source or detector on each port. No light passes during a move."""

    n_ports: int
    carries: dict[int, int]
    move_s: float
    port: int = 1
    settled_at_s: float = 0.0
    moves: int = 0

    @classmethod
    def fixed(cls, index: int) -> "FibreSwitch":
        """A plain fibre, where a rig has no switch."""
        return cls(1, {1: index}, 0)

    @property
    def selected(self) -> int | None:
        return self.carries.get(self.port)

    def move(self, port: int, now_s: float) -> None:
        if port != self.port:
            self.port, self.settled_at_s = port, now_s + self.move_s
            self.moves += 1


@dataclass
class Pmt:
    feed: FibreSwitch
    dead_time_s: float
    brightest_hz: float = field(default=0.0, init=False)
