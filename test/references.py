"""Libraries that results are compared with. Without one, only the tests that use it skip."""

import pytest


class _Library:
    def __init__(self, module):
        self._module = module

    def __getattr__(self, name):
        if name.startswith("_") or name == "pytestmark":  # pytest looks at all that a module holds
            raise AttributeError(name)
        return getattr(pytest.importorskip(self._module), name)


control = _Library("control")
filterpy = _Library("filterpy.kalman")
