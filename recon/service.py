"""Give every frame of a session an image, following the session as it grows if asked."""

import contextlib
import functools
import logging
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from importlib import metadata

from threadpoolctl import threadpool_limits

from acquisition.store import DamageError, Grid, ImageWriter, Reconstruction, Session
from recon.errors import ReconstructionError
from recon.imager import DEFAULT_METHOD, FIGURES, Image, Imager, Model, check_method
from recon.medium import Medium

log = logging.getLogger(__name__)

_POLL_S = 0.01


@dataclass
class Progress:
    """Passed to the caller after each image."""

    frame: int
    image: Image
    done: int
    waiting: int


@dataclass
class _Backlog:
    """The frames that lack an image. A new arrival goes first, and the rest are filled in oldest first."""

    session: Session
    done: set[int]
    waiting: deque[int] = field(default_factory=deque)
    seen: int = 0

    def frames(self, follow: bool, stop: threading.Event) -> Iterator[int]:
        while not stop.is_set():
            if follow:
                self.session.refresh()
            arrived = range(self.seen, self.session.n_frames)
            wanted = [frame for frame in arrived if frame not in self.done and self.session.baseline_for(frame)]
            self.waiting.extend(wanted)
            self.seen = arrived.stop
            live = follow and self.session.state == "recording"
            if self.waiting:
                yield self.waiting.pop() if live and wanted else self.waiting.popleft()
            elif live:
                stop.wait(_POLL_S)
            else:
                return


def reconstruct(
    path: str | os.PathLike[str],
    *,
    method: str = DEFAULT_METHOD,
    medium: Medium | None = None,
    follow: bool = False,
    on_image: Callable[[Progress], None] | None = None,
    stop: threading.Event | None = None,
) -> Reconstruction:
    """Image each frame after the baseline, resuming earlier work that had the same settings.

    `medium` takes the place of the session's own. With `follow`, this returns once the recording has ended
    and every frame has its image, or when `stop` is set. A damaged frame is passed over, and reported by a
    DamageError after all the others are done.
    """
    method, session = check_method(method), Session(path)
    medium = medium or _stored_medium(session)
    model = Model(medium, session.probe)
    for note in model.forward.notes:
        log.warning(note)
    settings = {
        "method": method,
        "medium": medium.model_dump(mode="json", exclude_none=True),
        "software": f"dotrig {metadata.version('dotrig')}",
    }
    mesh = model.forward.mesh
    writer = ImageWriter(session.path, settings, Grid(mesh.points_mm, mesh.volumes, mesh.cells), model.units, FIGURES)

    @functools.lru_cache(maxsize=2)
    def imager_for(baseline: range) -> Imager:
        return Imager(model, session.frames(baseline.start, baseline.stop), method)

    backlog, damage = _Backlog(session, writer.done), []
    # The matrices are small, so more threads would only fight the acquisition for the cores.
    with _announcing(writer, session), threadpool_limits(1):
        if follow:
            model.jacobian  # noqa: B018  (computed now, while the baseline is still being measured)
        for frame in backlog.frames(follow, stop or threading.Event()):
            imager = imager_for(session.baseline_for(frame))
            try:
                image = imager.image(session.frame(frame))
            except DamageError as error:
                damage.append(str(error))
                continue
            writer.store(frame, image.values, image.figures)
            if on_image:
                on_image(Progress(frame, image, len(writer.done), len(backlog.waiting)))
        if damage:
            raise DamageError(f"{len(damage)} frames have no image: " + "; ".join(list(dict.fromkeys(damage))[:5]))
    return Reconstruction(writer.folder)


def _stored_medium(session: Session) -> Medium:
    """The one last reconstructed with, if the session came without."""
    stored = session.attributes.get("medium")
    if stored is None and (newest := session.newest_reconstruction()):
        stored = newest.settings["medium"]
    if stored is None:
        raise ReconstructionError(
            f"{session.path} has no medium (the object's shape and optics); give one with --medium MEDIUM.toml"
        )
    return Medium.model_validate(stored)


@contextlib.contextmanager
def _announcing(writer: ImageWriter, session: Session) -> Iterator[None]:
    """Tell readers how the service ended. If it is killed, they find it "running" with its lock free."""
    status = {"state": "stopped"}
    writer.announce({"state": "running"})
    try:
        yield
    except Exception as error:
        status = {"state": "failed", "reason": str(error)}
        raise
    finally:
        writer.announce(status)
        writer.close(session.n_frames)
