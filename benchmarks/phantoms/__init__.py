"""Random phantoms on rigs with a bench's flaws, lit by forward models that share no code with `recon.forward`."""

from benchmarks.phantoms.flaws import FLAWS
from benchmarks.phantoms.recordings import Trial, flaws_of, trial, trials
from benchmarks.phantoms.rigs import RIGS
from benchmarks.phantoms.scoring import Quality, ghost, names_fibre, quality

__all__ = ["FLAWS", "RIGS", "Quality", "Trial", "flaws_of", "ghost", "names_fibre", "quality", "trial", "trials"]
