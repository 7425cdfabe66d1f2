"""Commands that work on stored sessions."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import dotrig
from dotrig.children import lifeline
from dotrig.cli.common import MediumFile, NewSession, SessionPath, frame_range, progress, say

if TYPE_CHECKING:
    from recon.service import Progress

commands = typer.Typer()


@commands.command()
def recon(
    session: SessionPath,
    follow: Annotated[bool, typer.Option("--follow", help="Keep up with a recording until it ends.")] = False,
    method: Annotated[str, typer.Option(metavar="NAME", help="See docs/methods.md.")] = "spectral-l1",
    medium: MediumFile = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Carry on the newest reconstruction, if any, with its own settings.")
    ] = False,
) -> None:
    """Make an image of each frame after the baseline."""
    from acquisition.stopping import stop_on_signals
    from recon.medium import Medium

    chosen = dotrig.load_medium(medium) if medium else None
    if resume and (newest := dotrig.Session(session).newest_reconstruction()):
        method, chosen = newest.settings["method"], Medium.model_validate(newest.settings["medium"])
    made: list[dict[str, float]] = []
    with progress("Reconstructing") as report, stop_on_signals(stop := lifeline()):

        def on_image(step: "Progress") -> None:
            made.append(step.image.figures)
            report(f"image {step.frame} stored", step.done, step.done + step.waiting)

        result = dotrig.reconstruct(session, method=method, medium=chosen, follow=follow, on_image=on_image, stop=stop)
    say(f"{len(result.frames())} images of {', '.join(result.names)} in {result.folder} ({len(made)} new)")
    if excluded := sum(figures["excluded"] for figures in made):
        say(f"{excluded:.0f} readings were flagged, zero, negative or NaN, and got no weight")
    if unconverged := sum(not figures["converged"] for figures in made):
        say(f"{unconverged} images stopped at the iteration limit without converging")


@commands.command("import")
def import_(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A SNIRF recording.")],
    output: NewSession,
    medium: MediumFile = None,
    baseline: Annotated[
        str | None, typer.Option(metavar="START:STOP", help="The baseline's frames. By default, the first 20.")
    ] = None,
    length_unit: Annotated[str | None, typer.Option(metavar="m|cm|mm", help="Overrides the file's own.")] = None,
) -> None:
    """Make a session from another system's recording."""
    frames = frame_range(baseline, "--baseline")
    session = dotrig.import_recording(file, output, medium=medium, baseline=frames, length_unit=length_unit)
    (chosen,) = session.baselines
    say(
        f"{session.n_frames} frames of {len(session.probe.channels)} channels in {output}, "
        f"with the baseline {chosen.start}:{chosen.stop}"
    )


@commands.command()
def export(
    session: SessionPath,
    output: Annotated[Path, typer.Option("-o", "--output", metavar="FILE", help="Ends in .npz or .png.")],
    frame: Annotated[int | None, typer.Option(metavar="K", help="Only this frame's image.")] = None,
) -> None:
    """Write the newest reconstruction to a file."""
    say(f"Wrote {dotrig.export(session, output, frame=frame)}")


@commands.command()
def info(session: SessionPath, as_json: Annotated[bool, typer.Option("--json", help="For scripts.")] = False) -> None:
    """Say what a session holds."""
    from dotrig.summary import as_text, summarise

    summary = summarise(dotrig.Session(session))
    say(json.dumps(summary, indent=2) if as_json else as_text(summary))


@commands.command()
def close(session: SessionPath) -> None:
    """Trim a session whose writer was killed, for xarray. dotrig itself reads it either way."""
    from acquisition.store import close_abandoned

    say(f"{session} is closed, with {close_abandoned(session).n_frames} frames")
