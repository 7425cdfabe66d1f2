"""The three tables of a medium file: the object's shape, its optics, and what to reconstruct."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, Tag, model_validator

from recon import spectra
from recon.arrays import Floats
from recon.errors import ReconstructionError

# Rigs label a diode by its nominal wavelength, and tables by a rounded one.
_TABLE_TOLERANCE_NM = 0.51


class Table(BaseModel):
    """A TOML table in which an unknown key, an infinity or a NaN is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def _known_chromophore(name: str) -> str:
    for known in spectra.UNITS:
        if known.lower() == name.lower():
            return known
    raise ValueError(f"unknown chromophore {name!r}; choose from {', '.join(spectra.UNITS)}")


def _form_of(value: Any) -> str:
    if isinstance(value, PowerLaw) or (isinstance(value, dict) and value.keys() & PowerLaw.model_fields):
        return "<power law>"
    return "<table>" if isinstance(value, dict) else "<number>"


Positive = Annotated[float, Field(gt=0, strict=True)]
Chromophore = Annotated[str, AfterValidator(_known_chromophore)]
AnyCase = BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value)


class PowerLaw(Table):
    """amplitude × (wavelength / reference_nm) ^ −power"""

    amplitude: Positive
    power: float
    reference_nm: Positive


Coefficient = Annotated[
    Annotated[Positive, Tag("<number>")]
    | Annotated[dict[float, Positive], Field(min_length=1), Tag("<table>")]
    | Annotated[PowerLaw, Tag("<power law>")],
    Discriminator(_form_of),
]


def _evaluate(coefficient: Coefficient, wavelengths_nm: Floats, name: str) -> Floats:
    if isinstance(coefficient, PowerLaw):
        return coefficient.amplitude * (wavelengths_nm / coefficient.reference_nm) ** -coefficient.power
    if not isinstance(coefficient, dict):
        return np.full(len(wavelengths_nm), coefficient)
    known_nm = sorted(coefficient)
    for wavelength_nm in wavelengths_nm:
        if not known_nm[0] - _TABLE_TOLERANCE_NM <= wavelength_nm <= known_nm[-1] + _TABLE_TOLERANCE_NM:
            raise ReconstructionError(f"medium.{name} does not reach {wavelength_nm:g} nm; add it to the table")
    return np.asarray(np.interp(wavelengths_nm, known_nm, [coefficient[nm] for nm in known_nm]))


class Disc(Table):
    """A 2-D disc, centred on the origin in the x-y plane."""

    shape: Annotated[Literal["disc"], AnyCase]
    radius_mm: Positive


class Optics(Table):
    """The homogeneous background."""

    refractive_index: Annotated[float, Field(ge=1, le=2, strict=True)]
    musp_per_mm: Coefficient
    mua_per_mm: Coefficient | None = None
    chromophores: dict[Chromophore, Annotated[float, Field(ge=0, strict=True)]] = {}
    boundary: Annotated[Literal["fresnel", "keijzer", "groenhuis"], AnyCase] = "fresnel"

    @model_validator(mode="after")
    def _absorption_is_given_once(self) -> Self:
        if (self.mua_per_mm is None) == (not self.chromophores):
            raise ValueError("give either mua_per_mm or a [medium.chromophores] table, and not both")
        for name, amount in self.chromophores.items():
            if spectra.UNITS[name] == "fraction" and amount > 1:
                raise ValueError(f"{name} is a volume fraction from 0 to 1, not {amount:g}")
        return self

    def absorption_per_mm(self, wavelengths_nm: Floats) -> Floats:
        if self.mua_per_mm is not None:
            return _evaluate(self.mua_per_mm, wavelengths_nm, "mua_per_mm")
        amounts = np.array(list(self.chromophores.values()))
        return np.asarray(spectra.extinction(list(self.chromophores), wavelengths_nm) @ amounts)

    def scattering_per_mm(self, wavelengths_nm: Floats) -> Floats:
        return _evaluate(self.musp_per_mm, wavelengths_nm, "musp_per_mm")


class Options(Table):
    """What is known about the change from baseline."""

    sign: Annotated[Literal["any", "positive", "negative"], AnyCase] = "any"
    chromophores: list[Chromophore] = []
    fit_coupling: bool = False

    @model_validator(mode="after")
    def _no_chromophore_twice(self) -> Self:
        if len(set(self.chromophores)) < len(self.chromophores):
            raise ValueError("chromophores names one of them twice")
        return self


class Medium(Table):
    """A whole medium file."""

    geometry: Disc
    medium: Optics
    reconstruction: Options = Options()

    def unknowns(self, wavelengths_nm: Floats) -> tuple[dict[str, str], Floats]:
        """The quantities to image with their units, and the absorption that one unit of each adds.

        The matrix is shaped (wavelengths, quantities). With no chromophores named, the quantities are the
        absorption coefficients themselves, one for each wavelength.
        """
        names = self.reconstruction.chromophores or list(self.medium.chromophores)
        if not names:
            names = [f"mua_{nm:g}" for nm in wavelengths_nm] if len(wavelengths_nm) > 1 else ["mua"]
            return dict.fromkeys(names, "1/mm"), np.eye(len(names))
        distinct_nm = np.unique(wavelengths_nm)
        if len(distinct_nm) < len(names):
            raise ReconstructionError(
                f"{len(names)} chromophores ({', '.join(names)}) need at least {len(names)} wavelengths, but "
                f"there are only {len(distinct_nm)} ({', '.join(f'{nm:g}' for nm in distinct_nm)} nm); "
                "name fewer in reconstruction.chromophores"
            )
        return {name: spectra.UNITS[name] for name in names}, spectra.extinction(names, wavelengths_nm)
