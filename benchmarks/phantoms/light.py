"""Noiseless readings of a scene, kept on the disk. DOTRIG_PHANTOMS names another folder for them."""

import hashlib
import json
import os
from dataclasses import asdict
from pathlib import Path

import numpy as np
import platformdirs

from benchmarks.phantoms import rods, solids

# Raise it with any change to the forward models' results.
_VERSION = 1


def readings(scene, cached=True):
    """Shaped (channels,), for sources of unit power."""
    if not cached:
        return (solids if scene.light == "solid" else rods).readings(scene)
    description = json.dumps([_VERSION, asdict(scene)], default=lambda array: array.round(12).tolist())
    folder = Path(os.environ.get("DOTRIG_PHANTOMS") or platformdirs.user_cache_dir("dotrig-phantoms"))
    path = folder / f"{hashlib.sha256(description.encode()).hexdigest()[:32]}.npy"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(f".{os.getpid()}.npy")
        np.save(unfinished, readings(scene, cached=False))
        unfinished.replace(path)
    return np.load(path)
