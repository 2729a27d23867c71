"""A track's history, for the smoother. All but the latest of it is kept in a temporary file."""

import os
import pickle
import tempfile
import weakref
from collections.abc import Iterator
from typing import Any, NamedTuple, Optional

from kalman_ros.common import Array, InputError

_IN_MEMORY = 32 << 20  # bytes, before a file is needed
_BUNDLE = 512  # transitions that are shelved at once


class Transition(NamedTuple):
    """One change of a track."""

    x: Array
    aux: Array
    x_after: Array
    aux_after: Array
    used: Any
    """The indices of the states that have a variance, which the two matrices are of."""
    gain: Array
    """How a correction after the change carries back to before it."""
    remainder: Array
    """The covariance before the change, were the state after it known."""
    reframed: bool
    """Whether the change moved the world frame, and with it all that came before."""
    anchored: bool
    """Whether the position before it was measured against the Earth, and so stays."""
    coasting: bool


class NoRoomError(InputError):
    """The temporary folder is full, or cannot be written."""


class Shelf:
    """Keeps objects in a file that has no name, and so goes with the process."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def put(self, thing: Any) -> int:
        """Return where it now lies."""
        try:
            place = self._file.seek(0, os.SEEK_END)
            self._file.write(pickle.dumps(thing, pickle.HIGHEST_PROTOCOL))
            self._file.flush()
        except OSError as error:
            raise NoRoomError(
                f"smoothing cannot write its temporary file ({error.strerror}): "
                "set TMPDIR to a folder with 0.5 GB free for each hour of the recording"
            ) from error
        return place

    def get(self, place: int) -> Any:
        """Return a copy of what was put."""
        self._file.seek(place)
        return pickle.load(self._file)


class Past:
    """A chain of transitions. Copies of a track share what they have in common."""

    __slots__ = ("_count", "_earlier", "_shelved", "_transition")

    def __init__(self, earlier: Optional["Past"], transition: Transition) -> None:
        self._earlier, self._transition = earlier, transition
        self._count: int = earlier._count + 1 if earlier else 0
        self._shelved: tuple[Shelf, tuple[int, ...]] | None = None
        if self._count and not self._count % _BUNDLE:
            # From a bundle back, since rivals and rewinds come past here again.
            links = self._links()
            if len(links) > _BUNDLE + 1:
                last, old = links[_BUNDLE], links[_BUNDLE + 1 :]
                shelf, places = old[-1]._shelved or (Shelf(), ())
                place = shelf.put([link._transition for link in old])
                last._earlier, last._shelved = None, (shelf, (place, *places))

    def __iter__(self) -> Iterator[Transition]:
        """Yield the transitions, the latest first."""
        links = self._links()
        yield from (link._transition for link in links)
        if shelved := links[-1]._shelved:
            for place in shelved[1]:
                yield from shelved[0].get(place)

    def _links(self) -> list["Past"]:
        links = [self]
        while earlier := links[-1]._earlier:
            links.append(earlier)
        return links
