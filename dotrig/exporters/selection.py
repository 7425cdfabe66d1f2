"""Which images an export holds."""

from acquisition.store import Reconstruction, Session, SessionError


def select(session: Session, frame: int | None) -> tuple[Reconstruction, list[int]]:
    """The newest reconstruction, with all of its frames or the one asked for."""
    result = session.newest_reconstruction()
    frames = [number for number in result.frames() if number < session.n_frames] if result else []
    if result is None or not frames:
        raise SessionError(f"{session.path} has no images yet; make them with `dotrig recon {session.path}`")
    if frame is not None and frame not in frames:
        raise SessionError(f"frame {frame} has no image; {session.path} has them from {frames[0]} to {frames[-1]}")
    return result, frames if frame is None else [frame]
