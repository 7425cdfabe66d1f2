"""Inclusions as numbers: place, size and change, with standard deviations. See docs/findings.md."""

from recon.findings.result import Findings, Inclusion

__all__ = ["Findings", "Inclusion"]
