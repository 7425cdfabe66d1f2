"""What is wrong with a bench. Sizes are shares, and those that end in `_sd` are standard deviations."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Flaws:
    # The phantom, and where the fibres are on it.
    absorption_error: float = 0
    scattering_error: float = 0
    optics_sd: float = 0
    place_mm_sd: float = 0  # In each direction along the surface.
    tall: bool = False  # A disc is the cross-section of a tall cylinder,
    stated_tall: bool = False  # and its medium says so.
    contrast: float | None = None  # Of every inclusion, in place of its own.
    inclusion_scattering: float = 1

    # In every frame, the baseline's too.
    switch_sd: float = 0  # Of each fibre's gain.
    wild_share: float = 0  # Of the readings, which are multiplied by 0.5 to 1.5.

    # After the baseline.
    laser_fall: float = 0  # In the middle of the frame: half of it at the first source, 1.5 times at the last.
    laser_sd: float = 0
    coupling_sd: float = 0
    slip: float = 0  # One fibre's loss.


_EVERY = Flaws(
    optics_sd=0.12,
    place_mm_sd=0.5,
    tall=True,
    stated_tall=True,
    switch_sd=0.005,
    wild_share=0.005,
    laser_sd=0.015,
    coupling_sd=0.01,
    slip=0.15,
)
FLAWS = {
    "none": Flaws(),
    "optics": Flaws(absorption_error=0.3, scattering_error=-0.2),
    "places": Flaws(place_mm_sd=1),
    "switches": Flaws(switch_sd=0.005),
    "drift": Flaws(laser_fall=0.03),
    "couplings": Flaws(coupling_sd=0.03),
    "slip": Flaws(slip=0.2),
    "wild": Flaws(wild_share=0.01),
    "3d": Flaws(tall=True),
    "3d-stated": Flaws(tall=True, stated_tall=True),
    "scattering": Flaws(inclusion_scattering=2),
    "strong": Flaws(contrast=5),
    "black": Flaws(contrast=100),
    "every": _EVERY,
    "every-2d": replace(_EVERY, stated_tall=False),
}
FOR_DISCS_ONLY = ("3d", "3d-stated", "scattering", "strong", "black", "every-2d")
