"""What the modules of a running command share."""

import gc
import sys
from importlib import import_module
from types import ModuleType

warned: list[str] = []  # by the running command, for its report
told: list[str] = []  # likewise: what it picked or left out


def load_quickly(name: str) -> ModuleType:
    """Import a module without searching it for garbage.

    What an import makes is there to stay, and the search would take a fifth of a short command.
    """
    if name not in sys.modules and gc.isenabled():
        gc.disable()
        try:
            import_module(name)
            gc.freeze()
        finally:
            gc.enable()
    return import_module(name)
