"""Commands that bring recordings in, and take results out."""

import json
from pathlib import Path
from typing import Annotated

import typer

import dotrig
from dotrig.cli.common import MediumFile, NewSession, SessionPath, frame_range, say

commands = typer.Typer()


@commands.command("import")
def import_(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Ends in .snirf, .nirs or .paa.")],
    output: NewSession,
    medium: MediumFile = None,
    baseline: Annotated[
        str | None, typer.Option(metavar="START:STOP", help="The baseline's frames. By default, the first 20.")
    ] = None,
    length_unit: Annotated[str | None, typer.Option(metavar="m|cm|mm", help="Overrides the file's own.")] = None,
    reference: Annotated[
        Path | None, typer.Option(metavar="SCAN.paa", help="For .paa: the scan without the object.")
    ] = None,
    mesh: Annotated[
        Path | None, typer.Option(metavar="NAME", help="For .paa: the NIRFAST mesh with its optodes.")
    ] = None,
    wavelength: Annotated[float | None, typer.Option(metavar="NM", help="For a .paa file that names none.")] = None,
) -> None:
    """Make a session from another system's recording."""
    session = dotrig.import_recording(
        file,
        output,
        medium=medium,
        baseline=frame_range(baseline, "--baseline"),
        length_unit=length_unit,
        reference=reference,
        mesh=mesh,
        wavelength_nm=wavelength,
    )
    (chosen,) = session.baselines
    say(
        f"{session.n_frames} frames of {len(session.probe.channels)} channels in {output}, "
        f"with the baseline {chosen.start}:{chosen.stop}"
    )


@commands.command()
def average(
    session: SessionPath,
    output: NewSession,
    before: Annotated[float, typer.Option(metavar="S", help="Seconds before each mark: the baseline.")] = 3,
    after: Annotated[float, typer.Option(metavar="S", help="Seconds after each mark.")] = 20,
    label: Annotated[str | None, typer.Option(help="Of the marks to use, if there are several kinds.")] = None,
) -> None:
    """Average the blocks around a session's marks into a new session."""
    mean = dotrig.average(session, output, before_s=before, after_s=after, label=label)
    say(f"The mean of {mean.attributes['blocks']} blocks, {mean.n_frames} frames long, is in {output}")


@commands.command()
def export(
    session: SessionPath,
    output: Annotated[
        Path,
        typer.Option("-o", "--output", metavar="FILE", help=".npz .png .gif .csv .vtu .vtk .nii .nii.gz or .snirf"),
    ],
    frame: Annotated[int | None, typer.Option(metavar="K", help="Only this frame's image.")] = None,
    absolute: Annotated[bool, typer.Option("--absolute", help="Add the background to the change.")] = False,
    region: Annotated[list[str] | None, typer.Option(metavar="NAME=X,Y[,Z],RADIUS", help="For .csv, in mm.")] = None,
) -> None:
    """Write the newest reconstruction, or for .snirf the readings, to a file.

    For a table of inclusions over time, see: dotrig find -o FILE.csv
    """
    try:
        regions = {
            name: [float(word) for word in numbers.split(",")]
            for name, _, numbers in (r.rpartition("=") for r in region or ())
        }
    except ValueError:
        raise typer.BadParameter("write it as in rod=-16,0,10", param_hint="--region") from None
    say(f"Wrote {dotrig.export(session, output, frame=frame, absolute=absolute, regions=regions)}")


@commands.command()
def report(
    session: SessionPath,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="FILE.html", help="By default, beside it.")
    ] = None,
    findings: Annotated[
        int | None,
        typer.Option(min=0, metavar="N", help="Fit inclusions in N frames. By default, up to 12 within 15 s."),
    ] = None,
) -> None:
    """Write one HTML page: warnings, images, findings, channel quality, fit, settings and provenance."""
    say(f"Wrote {dotrig.report(session, output, findings=findings)}")


@commands.command()
def info(session: SessionPath, as_json: Annotated[bool, typer.Option("--json", help="For scripts.")] = False) -> None:
    """Say what a session holds, and any warnings of its newest images."""
    from dotrig.summary import as_rows, caveat_rows, summarise

    summary = summarise(dotrig.Session(session))
    rows = [*as_rows(summary), *caveat_rows(summary)]
    say(json.dumps(summary, indent=2) if as_json else "\n".join(f"{label:<13} {value}" for label, value in rows))


@commands.command()
def close(session: SessionPath) -> None:
    """Trim a session whose writer was killed, for xarray. dotrig reads it either way."""
    from acquisition.store import close_abandoned

    say(f"{session} is closed, with {close_abandoned(session).n_frames} frames")
