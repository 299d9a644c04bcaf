"""Modules through which an environment can depend on what no digest shows."""

import sys

# These reach a program, a server, a database or a C library.
_REACH_OUT = {"ctypes", "subprocess", "multiprocessing", "socket", "socketserver", "asyncio"}
_REACH_OUT |= {"urllib", "http", "xmlrpc", "sqlite3", "_sqlite3", "dbm", "shelve", "_ctypes"}
# These only compute or draw. Any other package may open files from C, where no audit hook sees it.
_COMPUTE = {"numpy", "scipy", "gymnasium", "matplotlib", "pygame", "PIL", "vox_lib", "__main__"}


def is_opaque(module: str) -> bool:
    """For a module that is not the user's own."""
    package = module.partition(".")[0]
    return package in _REACH_OUT or not (package in _COMPUTE or package in sys.stdlib_module_names)
