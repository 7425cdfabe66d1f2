"""Find the inclusions in a session's frames. Nothing is written, and no earlier reconstruction is needed."""

import functools
import logging
import operator
import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from acquisition.store import DamageError, Session, SessionError
from dotrig.caveats import frames_text, runs_of
from dotrig.finding.numbering import Numbering
from dotrig.finding.result import FrameFindings
from recon.errors import ReconstructionError
from recon.findings import Finder, Findings
from recon.imager import Imager
from recon.medium import Medium
from recon.model import Model
from recon.service import stored_medium

log = logging.getLogger(__name__)

# These choose how an image is drawn. The fit always starts from the default image, so that they cannot sway it.
_IMAGE_OPTIONS = frozenset({
    "method", "approximation", "weighting", "spectral", "depth_compensation", "penalty", "ridge", "plateau", "p",
    "solver", "rule", "strength", "linearisations", "max_iterations",
})  # fmt: skip


def find(
    session: Session | str | os.PathLike[str], frame: int | None = None, *, medium: Medium | None = None, **options: Any
) -> FrameFindings:
    """The place, size and change of each inclusion in a frame, by default the last, with standard deviations.

    The frame is compared with the baseline that its image would have. `medium` takes the place of the session's own,
    and `options` override its [reconstruction] table: sign="positive", for one.
    """
    session = _opened(session)
    frame = _checked_frame(session, frame)
    return SessionFinder(session, medium, options).find(frame)


def track(
    session: Session | str | os.PathLike[str],
    frames: slice = slice(None),
    *,
    medium: Medium | None = None,
    **options: Any,
) -> Iterator[FrameFindings]:
    """As `find`, for each frame in turn that comes after a baseline. An inclusion keeps its number as it moves.

    A damaged frame has no inclusions, NaN for its values, and a warning that says so.
    """
    session = _opened(session)
    wanted = findable_frames(session, frames)
    if not wanted:
        raise SessionError(f"no frame that is asked for comes after a baseline; {_which_frames(session)}")
    return map(Numbering().renumbered, SessionFinder(session, medium, options).find_each(wanted))


def findable_frames(session: Session, frames: slice = slice(None)) -> list[int]:
    return [frame for frame in range(session.n_frames)[frames] if session.baseline_for(frame)]


def medium_for_findings(medium: Medium) -> Medium:
    """Without the options that only choose how an image is drawn."""
    kept = medium.reconstruction.model_dump(exclude_unset=True, exclude=set(_IMAGE_OPTIONS))
    return Medium(geometry=medium.geometry, medium=medium.medium).with_options(kept)


class SessionFinder:
    """Keeps the model, and what it has worked out for a baseline, from one frame to the next."""

    def __init__(self, session: Session, medium: Medium | None, options: Mapping[str, Any]) -> None:
        if idle := sorted(options.keys() & _IMAGE_OPTIONS):
            raise ReconstructionError(f"{idle[0]} chooses how an image is drawn, and has no effect on findings")
        self._session = session
        self._model = Model(medium_for_findings(medium or stored_medium(session)).with_options(options), session.probe)
        self._for_baseline = functools.lru_cache(maxsize=1)(self._prepare)
        self._say_once = functools.cache(log.warning)

    def find(self, frame: int) -> FrameFindings:
        imager, finder, notes = self._for_baseline(self._baseline(frame))
        image = imager.image(self._session.frame(frame))
        return self._of_frame(frame, finder.find(image), image.data.warnings if image.data else (), notes)

    def find_each(self, frames: Iterable[int]) -> Iterator[FrameFindings]:
        for frame in frames:
            try:
                yield self.find(frame)
            except DamageError as error:
                unknown = np.full(self._model.background.shape, np.nan)
                yield self._of_frame(frame, Findings((), (str(error),), unknown, np.nan, False), (), ())

    def _baseline(self, frame: int) -> range:
        baseline = self._session.baseline_for(frame)
        assert baseline is not None
        return baseline

    def _prepare(self, baseline: range) -> tuple[Imager, Finder, tuple[str, ...]]:
        imager = Imager(self._model, self._session.frames(baseline.start, baseline.stop))
        notes = tuple(dict.fromkeys([*self._model.notes, *imager.notes]))
        for note in notes:
            self._say_once(note)
        return imager, Finder(imager), notes

    def _of_frame(
        self, frame: int, findings: Findings, of_readings: tuple[str, ...], notes: tuple[str, ...]
    ) -> FrameFindings:
        fit_warnings = tuple(warning for warning in findings.warnings if warning not in of_readings)
        fields: dict[str, Any] = vars(findings) | {"warnings": (*of_readings, *fit_warnings)}
        return FrameFindings(
            **fields,
            fit_warnings=fit_warnings,
            frame=frame,
            time_s=float(self._session.times_s(frame, frame + 1)[0]),
            baseline=self._baseline(frame),
            numbers=tuple(range(1, len(findings.inclusions) + 1)),
            units=dict(self._model.unknowns.units),
            points_mm=self._model.grid.points_mm,
            notes=notes,
        )


def _opened(session: Session | str | os.PathLike[str]) -> Session:
    if not isinstance(session, Session):
        return Session(session)
    session.refresh()  # A live session may have grown since it was opened.
    return session


def _checked_frame(session: Session, frame: int | None) -> int:
    if frame is None:
        last = next((k for k in reversed(range(session.n_frames)) if session.baseline_for(k)), None)
        if last is None:
            raise SessionError(_which_frames(session))
        return last
    frame = operator.index(frame)
    if not 0 <= frame < session.n_frames:
        raise SessionError(f"there is no frame {frame}; {_which_frames(session)}")
    if not session.baseline_for(frame):
        place = "is part of" if any(frame in baseline for baseline in session.baselines) else "comes before"
        raise SessionError(f"frame {frame} {place} the baseline; {_which_frames(session)}")
    return frame


def _which_frames(session: Session) -> str:
    if frames := findable_frames(session):
        return f"in {session.path}, choose from {frames_text(runs_of(frames))}"
    return f"{session.path} has no frame after a baseline, so there is no change to look at"
