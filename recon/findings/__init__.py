"""Inclusions as numbers: place, size and change, with standard deviations. See docs/findings.md."""

from typing import TYPE_CHECKING, Any

from recon.findings.result import Findings, Inclusion

if TYPE_CHECKING:
    from recon.findings.finder import Finder

__all__ = ["Finder", "Findings", "Inclusion"]


def __getattr__(name: str) -> Any:
    """The numerics are slow to import, and whatever only shows findings has no need of them."""
    if name != "Finder":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from recon.findings.finder import Finder

    return Finder
