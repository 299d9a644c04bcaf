"""What VoX's own processes set before they work. A program that imports VoX keeps its settings."""

import atexit
import gc

# Python's default is 700. Importing torch and the like makes millions of objects that all stay, and
# collecting among them so often takes a fifth of a short stage's time.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


def collect_garbage_seldom() -> None:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # Python would walk them all again as it exits.
