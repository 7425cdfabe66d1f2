"""Commands that work the instruments."""

import sys
from typing import Annotated

import typer

import dotrig
from dotrig.children import lifeline
from dotrig.cli.common import NewSession, RigName, Speed, progress

commands = typer.Typer()


@commands.command()
def acquire(
    rig: RigName,
    output: NewSession,
    baseline: Annotated[int | None, typer.Option(min=1, metavar="N", help="Frames of baseline.")] = None,
    frames: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="Frames after the baseline. By default, until Ctrl-C.")
    ] = None,
    simulate: Annotated[bool, typer.Option("--simulate", help="Use emulators in place of the instruments.")] = False,
    speed: Speed = None,
) -> None:
    """Record a session from a rig."""
    if speed not in (None, 1) and not simulate:
        raise typer.BadParameter("only a simulated clock can be scaled; add --simulate", param_hint="--speed")
    loaded = dotrig.load_rig(rig)
    total = None if frames is None else frames + (baseline or loaded.scan.baseline_frames)
    with progress("Recording") as report:
        session = dotrig.acquire(
            loaded,
            output,
            baseline=baseline,
            frames=frames,
            simulate=simulate,
            speed=1.0 if speed is None else speed,
            on_frame=lambda frame: report(f"frame {frame} stored", frame + 1, total),
            stop=lifeline(),
        )
    print(f"{session.state.capitalize()}, with the light off: {session.n_frames} frames in {output}", file=sys.stderr)
