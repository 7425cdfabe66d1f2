"""A medium and a probe together: the channels in use, the grid, and the Jacobian."""

import functools
import json
from typing import Any

import numpy as np

from recon import cache
from recon.arrays import Floats, Indices, Mask
from recon.errors import ReconstructionError
from recon.forward.grid import Grid
from recon.forward.jacobian import Block, Jacobian, spectral_jacobian
from recon.forward.model import ForwardModel, forward_model
from recon.medium import Medium
from recon.options import Options
from recon.probe import Probe


class Model:
    """`used` indexes the probe's channels that are within the separations; `channels` and the Jacobian follow it.

    `background` is each quantity at rest, shaped like an image. `notes` are sentences for the user.
    """

    def __init__(self, medium: Medium, probe: Probe) -> None:
        self.options = medium.reconstruction.resolved()
        self.medium = medium
        self.probe = probe
        separations_mm = _separations_mm(probe)
        self.used = np.flatnonzero(_within_separations(separations_mm, self.options))
        self.separations_mm = separations_mm[self.used]
        if not self.used.size:
            raise ReconstructionError("no channel is within min_separation_mm and max_separation_mm")
        self.channels = probe.channels[self.used].astype(int)
        measured, self.channels[:, 2] = np.unique(self.channels[:, 2], return_inverse=True)
        self.wavelengths_nm = probe.wavelengths_nm[measured]
        self.unknowns = medium.unknowns(self.wavelengths_nm)

        tables = medium.tables()
        inputs = (probe.sources_mm, probe.detectors_mm, self.wavelengths_nm, self.channels, self.unknowns.absorption)
        key = cache.key_of(json.dumps([tables["geometry"], tables["medium"]]), *inputs, self.unknowns.diffusion)
        if (arrays := cache.load(key)) is None:
            cache.save(key, arrays := self._compute())
        self.grid = Grid(arrays["points_mm"], arrays["volumes"], arrays.get("cells"), arrays.get("voxel_mm"))
        self.tissues: Indices = arrays["tissues"]
        self.background: Floats = self.unknowns.background[:, self.tissues]
        self.notes: list[str] = [*medium.notes, *arrays["notes"].tolist(), *medium.reconstruction.notes]
        self.is_excluded = np.zeros(len(self.used), bool)
        for source, detector in self.options.exclude:
            named = _named(probe.channels, source, detector)
            self.is_excluded |= named[self.used]
            if not named.any():
                self.notes.append(f"exclude = [{source}, {detector}] has no effect: the probe has no such channel")
        blocks = [
            Block(arrays[f"rows{k}"], arrays[f"by_point{k}"], mixing) for k, mixing in enumerate(arrays["mixing"])
        ]
        self.jacobian = Jacobian(blocks, arrays["readings"])

    @functools.cached_property
    def forward(self) -> ForwardModel:
        return forward_model(self.medium, self.probe.sources_mm, self.probe.detectors_mm, self.wavelengths_nm)

    def jacobian_at(self, image: Floats) -> Jacobian:
        return spectral_jacobian(self.forward, self.channels, self.unknowns, image)

    def _compute(self) -> dict[str, Any]:
        jacobian, forward = spectral_jacobian(self.forward, self.channels, self.unknowns), self.forward
        del self.forward  # Its matrices are large, and only a nonlinear method wants them again.
        arrays = {name: values for name, values in vars(forward.grid).items() if values is not None}
        for k, block in enumerate(jacobian.blocks):
            arrays |= {f"rows{k}": block.rows, f"by_point{k}": block.by_point}
        return arrays | {
            "tissues": forward.tissues(),
            "notes": np.array(forward.notes, str),
            "mixing": np.array([block.mixing for block in jacobian.blocks]),
            "readings": jacobian.readings,
        }


def _separations_mm(probe: Probe) -> Floats:
    source, detector, _ = probe.channels.T
    return np.asarray(np.linalg.norm(probe.sources_mm[source] - probe.detectors_mm[detector], axis=1).round(6))


def _within_separations(separations_mm: Floats, options: Options) -> Mask:
    # Diffusion says nothing useful about a fibre that looks at itself.
    is_far_enough = (separations_mm > 0) & (separations_mm >= options.min_separation_mm)
    return np.asarray(is_far_enough & (separations_mm <= (options.max_separation_mm or np.inf)))


def _named(channels: Indices, source: int, detector: int) -> Mask:
    """Fibres count from 1, and 0 stands for all."""
    from_source = (channels[:, 0] + 1 == source) | (source == 0)
    to_detector = (channels[:, 1] + 1 == detector) | (detector == 0)
    return np.asarray(from_source & to_detector)
