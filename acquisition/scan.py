"""The order of one frame's gates: every PMT busy in each, and few switch moves between them."""

from dataclasses import dataclass

import numpy as np

from acquisition.rig import Rig


@dataclass(frozen=True)
class Step:
    """One gate: the port of each switch, and what each PMT then measures.

    That is a channel's index, or in a dark step (where `source` is None) a detector's.
    """

    source: int | None
    ports: dict[str, int]
    targets: dict[str, int]


def plan_darks(rig: Rig) -> list[Step]:
    """A gate for each detector with no light, since room light leaks into each fibre differently."""
    parked = {name: switch.dark_port for name, switch in rig.switches.items() if switch.dark_port}
    steps = []
    for turn in range(max(len(rig.detectors_of(pmt)) for pmt in rig.pmts)):
        detectors = {pmt: rig.detectors_of(pmt)[turn] - 1 for pmt in rig.pmts if turn < len(rig.detectors_of(pmt))}
        steps.append(Step(None, parked | _detector_ports(rig, detectors), detectors))
    return steps


def plan_light(rig: Rig) -> list[Step]:
    """Source by source. The wavelengths of a pair are neighbours in time, so a change does not pass for a colour."""
    probe = rig.probe()
    channel_of = {tuple(row): channel for channel, row in enumerate(probe.channels.tolist())}
    colours = list(enumerate(rig.lasers))
    aimed: dict[str, int] = {}
    steps = []
    for source in np.unique(probe.channels[:, 0]).tolist():
        apart_mm = np.linalg.norm(probe.detectors_mm - probe.sources_mm[source], axis=1)
        queues = {}
        for pmt in rig.pmts:
            fibres = [number - 1 for number in rig.detectors_of(pmt)]
            queues[pmt] = [detector for detector in fibres if (source, detector, 0) in channel_of]
            if aimed.get(pmt) in queues[pmt]:  # Begin where the switch already is.
                queues[pmt].sort(key=aimed[pmt].__ne__)
            elif not queues[pmt]:  # An idle PMT looks as far from the light as it can.
                aimed[pmt] = max(fibres, key=apart_mm.__getitem__)
        for turn in range(max(map(len, queues.values()))):
            detectors = {pmt: queue[turn] for pmt, queue in queues.items() if turn < len(queue)}
            aimed |= detectors
            for colour, laser in colours:
                targets = {pmt: channel_of[source, detector, colour] for pmt, detector in detectors.items()}
                steps.append(Step(source, _light_ports(rig, laser, source) | _detector_ports(rig, aimed), targets))
            colours.reverse()
    return steps


def _light_ports(rig: Rig, laser: str, source: int) -> dict[str, int]:
    ports = {}
    if rig.selector:
        ports[rig.selector] = rig.switches[rig.selector].lasers.index(laser) + 1
    if rig.source_switch:
        ports[rig.source_switch] = rig.switches[rig.source_switch].sources.index(source + 1) + 1
    return ports


def _detector_ports(rig: Rig, detectors: dict[str, int]) -> dict[str, int]:
    return {
        switch: rig.detectors_of(pmt).index(detector + 1) + 1
        for pmt, detector in detectors.items()
        if (switch := rig.pmts[pmt].switch)
    }
