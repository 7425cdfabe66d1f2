"""Time, passed in so that a simulation can run faster than the wall clock."""

import time
from typing import Protocol


class Clock(Protocol):
    def now_s(self) -> float: ...
    def sleep_until(self, time_s: float) -> None: ...


class WallClock:
    def now_s(self) -> float:
        return time.perf_counter()

    def sleep_until(self, time_s: float) -> None:
        time.sleep(max(0, time_s - self.now_s()))
