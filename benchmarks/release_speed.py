"""What a ring frame costs `dotrig recon` in one process, beside another checkout such as an earlier release's."""

import argparse
import os
import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import scenes
from benchmarks.ring_speed import DISC, moving_rods

SETUPS = {
    "mua": ({"mua_per_mm": 0.004}, [750], 400),
    "HbO2, Hb": ({"chromophores": {"HbO2": 0.012, "Hb": 0.008}}, [730, 808], 160),
}
ROUNDS = 3


def recon_cpu_s(checkout, session):
    """On a copy, so that nothing is resumed. Following keeps the work in one process."""
    copy = shutil.copytree(session, session.with_name("copy"))
    one_thread = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": str(checkout)}
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [sys.executable, "-m", "dotrig", "recon", copy, "--follow"]
    subprocess.run(command, cwd=checkout, env=os.environ | one_thread, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    shutil.rmtree(copy)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def frame_ms(checkout, short, long, n_frames):
    """Start-up is what the session of one frame costs."""
    return 1000 * (recon_cpu_s(checkout, long) - recon_cpu_s(checkout, short)) / (n_frames - 1)


def main(other):
    checkouts = Path(__file__).parents[1], other.resolve()
    rows = []
    for label, (optics, wavelengths_nm, n_frames) in SETUPS.items():
        medium, probe = scenes.medium_of(DISC, **optics), scenes.ring_probe(wavelengths_nm)
        counts = moving_rods(medium, probe, n_frames)
        with tempfile.TemporaryDirectory() as folder:
            short, long = Path(folder, "short"), Path(folder, "long")
            scenes.session_of(short, probe, counts[: scenes.BASELINE_FRAMES + 1], medium)
            scenes.session_of(long, probe, counts, medium)
            for checkout in checkouts:  # Fills the model cache.
                recon_cpu_s(checkout, short)
            times_ms = [[frame_ms(checkout, short, long, n_frames) for checkout in checkouts] for _ in range(ROUNDS)]
        ratios = np.percentile([ours / theirs for ours, theirs in times_ms], [50, 0, 100])
        rows.append([label, *np.median(times_ms, axis=0).tolist(), "{:.2f} ({:.2f} to {:.2f})".format(*ratios)])
    scenes.table(["Unknowns", "CPU ms a frame, here", "There", "Ratio (range of the rounds)"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the other checkout")
    main(parser.parse_args().other)
