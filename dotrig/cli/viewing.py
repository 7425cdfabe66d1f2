"""Commands that show images as they come."""

import time
from pathlib import Path
from typing import Annotated

import typer

import dotrig
from dotrig.children import Child, ChildError, lifeline
from dotrig.cli.common import Headless, SessionPath, Speed, await_session, has_terminal, say

commands = typer.Typer()

_HEADLESS_DEMO_FRAMES = 20
Output = Annotated[Path | None, typer.Option("-o", "--output", metavar="SESSION", help="The session to create.")]


@commands.command()
def demo(
    headless: Headless = False,
    frames: Annotated[int | None, typer.Option(min=0, metavar="N", help="Frames after the baseline.")] = None,
    output: Output = None,
) -> None:
    """Image a moving phantom live, on a simulated rig."""
    from dotrig import live

    headless = headless or not has_terminal()
    path = output or Path(time.strftime("demo-%Y%m%d-%H%M%S.zarr"))
    if headless and frames is None:
        frames = _HEADLESS_DEMO_FRAMES
    say(f"Starting the simulated rig {live.DEMO_RIG}")
    live.demo(path, frames, say if headless else None)
    say(f"The session is in {path.resolve()}")


@commands.command()
def dash(session: Annotated[Path | None, typer.Argument(metavar="[SESSION]")] = None) -> None:
    """Show a session in the dashboard, finished or still growing. With none, start a rig."""
    from dotrig.dashboard.app import Dashboard

    if not has_terminal():
        raise dotrig.SessionError("the dashboard needs a terminal; without one, use `dotrig info` or `dotrig export`")
    if session:
        await_session(session)
    Dashboard(session).operate(say)


@commands.command()
def replay(
    session: SessionPath,
    speed: Speed = None,
    headless: Headless = False,
    output: Annotated[
        Path | None,
        typer.Option(
            "-o", "--output", metavar="SESSION", help="Only stream the frames into a new session, as a rig would."
        ),
    ] = None,
) -> None:
    """Play a recording from its start, making any images that it lacks."""
    from acquisition.replay import stream_copy
    from acquisition.stopping import stop_on_signals
    from dotrig import live

    recording, speed = dotrig.Session(session), 1.0 if speed is None else speed
    if output:
        with stop_on_signals(stop := lifeline()):
            stream_copy(recording, output, speed, stop, lambda frame: say(f"frame {frame} stored"))
        return
    headless = headless or not has_terminal()
    with Child("recon", session.resolve(), "--resume") as service:
        live.watch(session, service, say if headless else None, speed)
    if problem := service.problem():
        raise ChildError(problem)
