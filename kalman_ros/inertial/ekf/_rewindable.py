"""State that can be saved and restored cheaply, to redo what followed a late message."""

from typing import Any

_SHARED = ("_now",)  # references to what the filter itself owns


class Rewindable:
    """Saved by a shallow copy. So replace an attribute's value, and never change it in place."""

    def parts(self) -> list["Rewindable"]:
        """Return this object and all the rewindable ones that it owns."""
        owned = [value for name, value in vars(self).items() if name not in _SHARED]
        return [
            self,
            *(p for value in owned if isinstance(value, Rewindable) for p in value.parts()),
        ]

    def save(self) -> Any:
        """Return this object's own state."""
        return self.__dict__.copy()

    def load(self, saved: Any) -> None:
        """Go back to a saved state."""
        # Not `update`: Python 3.11 is slow to read attributes from a key-sharing dictionary.
        self.__dict__ = {**saved}
