"""A medium and a probe together: the channels in use, the grid, and the Jacobian."""

import functools
import json
from typing import Any

import numpy as np

from recon import cache
from recon.arrays import Floats, Mask
from recon.errors import ReconstructionError
from recon.forward.grid import Grid
from recon.forward.jacobian import Block, Jacobian, spectral_jacobian
from recon.forward.model import ForwardModel, forward_model
from recon.medium import Medium
from recon.options import Options
from recon.probe import Probe


class Model:
    """`used` indexes the probe's channels that are within the separations; `channels` and the Jacobian follow it.

    `background` is each quantity at rest, shaped like an image.
    """

    def __init__(self, medium: Medium, probe: Probe) -> None:
        self.options = medium.reconstruction.resolved()
        self._medium, self._probe = medium, probe
        self.used = np.flatnonzero(_within_separations(probe, self.options))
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
        self.background: Floats = self.unknowns.background[:, arrays["tissues"]]
        self.notes: list[str] = arrays["notes"].tolist()
        blocks = [
            Block(arrays[f"rows{k}"], arrays[f"by_point{k}"], mixing) for k, mixing in enumerate(arrays["mixing"])
        ]
        self.jacobian = Jacobian(blocks, arrays["readings"])

    @functools.cached_property
    def forward(self) -> ForwardModel:
        return forward_model(self._medium, self._probe.sources_mm, self._probe.detectors_mm, self.wavelengths_nm)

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


def _within_separations(probe: Probe, options: Options) -> Mask:
    source, detector, _ = probe.channels.T
    apart_mm = np.linalg.norm(probe.sources_mm[source] - probe.detectors_mm[detector], axis=1).round(6)
    # Diffusion says nothing useful about a fibre that looks at itself.
    return np.asarray(
        (apart_mm > 0) & (apart_mm >= options.min_separation_mm) & (apart_mm <= (options.max_separation_mm or np.inf))
    )
