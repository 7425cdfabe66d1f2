"""Record a session from a rig, real or simulated."""

import os
import threading
from collections.abc import Callable

from acquisition.run import record
from acquisition.store import Session
from dotrig.setup_files import RigFile, load_rig, medium_tables
from dotrig.simulation import SimulatedRig
from drivers.clock import WallClock
from simulators.clock import SimulatedClock


def acquire(
    rig: RigFile | str | os.PathLike[str],
    path: str | os.PathLike[str],
    *,
    baseline: int | None = None,
    frames: int | None = None,
    simulate: bool = False,
    speed: float = 1.0,
    on_frame: Callable[[int], None] = lambda _: None,
    stop: threading.Event | None = None,
) -> Session:
    """Record a baseline (by default, as long as the rig file says), then `frames` frames or until stopped.

    `on_frame` is given each frame's number once it is safely on disk. Setting `stop`, or Ctrl-C, ends the run in
    good order. However it ends, the lasers are turned off first. `speed` scales the clock of a simulation.
    """
    rig = rig if isinstance(rig, RigFile) else load_rig(rig)
    baseline = rig.scan.baseline_frames if baseline is None else baseline
    if baseline < 1 or (frames or 0) < 0 or not speed >= 0:
        raise ValueError("baseline must be at least 1, and neither frames nor speed may be negative")
    stop = stop or threading.Event()
    provenance = {"rig_name": rig.name, "rig_file": rig.text, "medium": medium_tables(rig)}
    if not simulate:
        clock = WallClock()
        return record(
            rig, path, provenance, baseline=baseline, frames=frames, clock=clock, stop=stop, on_frame=on_frame
        )

    provenance["simulation"] = rig.simulation.model_dump(mode="json", exclude_none=True)
    slowed_gate_s = rig.scan.gate_s / speed if 0 < speed < 1 else 0
    with SimulatedRig(rig, SimulatedClock(speed), extra_timeout_s=slowed_gate_s) as twin:

        def move_phantom(frame: int) -> None:
            on_frame(frame)
            if frame + 1 >= baseline:
                twin.bench.set_pose(frame + 1 - baseline)

        return record(
            twin.rig,
            path,
            provenance,
            baseline=baseline,
            frames=frames,
            clock=twin.clock,
            stop=stop,
            on_frame=move_phantom,
        )
