"""What `dotrig info` says about a session."""

from typing import Any

from acquisition.store import Session
from dotrig.caveats import WarningTally, readable_notes, warning_lines


def summarise(session: Session) -> dict[str, Any]:
    probe, n_frames = session.probe, session.n_frames
    results = session.reconstructions()
    reconstructions = [
        {
            "name": result.folder.name,
            "method": result.settings["method"],
            "quantities": result.names,
            "images": len(result.frames()),
        }
        for result in results
    ]
    return {
        "format_version": session.attributes["format_version"],
        "created": session.attributes["created"],
        "origin": session.attributes.get("rig_name") or session.attributes.get("imported_from"),
        "simulated": session.is_simulated,
        "state": session.state,
        "reason": session.attributes.get("outcome", {}).get("reason", ""),
        "frames": n_frames,
        "duration_s": float(session.times_s(n_frames - 1)[0] - session.times_s(0, 1)[0]) if n_frames else 0.0,
        "baselines": [[baseline.start, baseline.stop] for baseline in session.baselines],
        "marks": len(session.marks),
        "sources": len(probe.sources_mm),
        "detectors": len(probe.detectors_mm),
        "channels": len(probe.channels),
        "wavelengths_nm": probe.wavelengths_nm.tolist(),
        "instruments": session.attributes.get("instruments", {}),
        "calibrated": session.attributes.get("calibration", {}).get("date"),
        "has_medium": "medium" in session.attributes,
        "reconstructions": reconstructions,
        "images": reconstructions[-1]["images"] if reconstructions else 0,
        "notes": list(readable_notes(results[-1])) if results else [],
        "warnings": WarningTally.of(results[-1]).as_dicts() if results else [],
    }


def as_rows(summary: dict[str, Any]) -> list[tuple[str, object]]:
    nm = summary["wavelengths_nm"]
    wavelengths = (
        ", ".join(f"{value:g}" for value in nm) if len(nm) <= 8 else f"{len(nm)} from {min(nm):g} to {max(nm):g}"
    )
    return [
        ("Origin", f"{summary['origin']}{' (simulated)' * summary['simulated']}, {summary['created']}"),
        ("State", ": ".join(filter(None, (summary["state"], summary["reason"])))),
        ("Frames", f"{summary['frames']} over {summary['duration_s']:.6g} s"),
        ("Baselines", ", ".join(f"{start}:{stop}" for start, stop in summary["baselines"]) or "none"),
        ("Marks", summary["marks"]),
        ("Channels", f"{summary['channels']}, from {summary['sources']} sources and {summary['detectors']} detectors"),
        ("Wavelengths", f"{wavelengths} nm"),
        ("Calibration", summary["calibrated"] or "none"),
        ("Medium", "stored" if summary["has_medium"] else "none"),
        *((f"  {name}", identity) for name, identity in summary["instruments"].items()),
        *(
            (f"Images {entry['name']}", f"{entry['images']} of {', '.join(entry['quantities'])}, by {entry['method']}")
            for entry in summary["reconstructions"]
        ),
    ]


def caveat_rows(summary: dict[str, Any]) -> list[tuple[str, object]]:
    """Of the newest reconstruction."""
    return [
        *(("Note", note) for note in summary["notes"]),
        *(("Warning", line) for line in warning_lines(summary["warnings"])),
    ]
