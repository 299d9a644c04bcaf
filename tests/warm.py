"""`python`, `vox` and `dvc` as forks of a process that has already imported the large packages.

A stage spends most of its short life importing torch and the like, and the tests start hundreds.
Each command is still a process of its own, with its own folder, variables and streams. It imports
the user's code anew, and VoX too if its path leads to a copy. Run as a script, this is the server.
"""

import atexit
import copy
import functools
import gc
import importlib
import json
import os
import pkgutil
import runpy
import select
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import traceback
import weakref
from pathlib import Path

IMPORTED = [
    *("gymnasium", "h5py", "jinja2", "matplotlib.figure", "matplotlib.backends.backend_agg"),
    *("numpy.random", "psutil", "pydantic.main", "rich.table", "ruamel.yaml", "torch", "typer"),
    *("scipy.cluster.hierarchy", "scipy.sparse.csgraph", "scipy.spatial", "scipy.special"),
    *("dvc.cli.parser", "dvc.repo.reproduce", "dvc.parsing", "dvc.schema", "dvc.config_schema"),
    *("dvc.repo.experiments", "dvc_data.index", "scmrepo.git", "dulwich.porcelain", "pygit2"),
    *("filelock", "threadpoolctl", "networkx", "PIL.JpegImagePlugin", "rich.json", "rich.progress"),
    *("dvc.cachemgr", "dvc.data_cloud", "dvc.dirs", "dvc.repo.index", "dvc.repo.plots"),
    *("dvc.repo.artifacts", "dvc.repo.datasets", "dvc.repo.stage", "dvc.utils.strictyaml"),
    *("configobj", "dulwich.worktree", "fsspec.implementations.memory", "torch.optim.adamw"),
    *("dvc._debug", "dvc.repo.graph", "dvc.repo.open_repo", "dvc_data.hashfile.status"),
    *("pydantic.type_adapter", "torch.utils.serialization", "PIL.GifImagePlugin"),
]
CLIENT = """#!{python} -IS
import json, os, socket, sys
words = {words!r} + sys.argv[1:]
if not words or (words[0].startswith("-") and words[0] != "-c"):
    os.execv({python!r}, [{python!r}, *words])
with socket.socket(socket.AF_UNIX) as server:
    server.connect({address!r})
    socket.send_fds(server, [b"."], [0, 1, 2])
    server.sendall(json.dumps([words, os.getcwd(), dict(os.environ)]).encode() + b"\\n")
    sys.exit(int(server.recv(8) or 1))
"""


@functools.cache
def commands():
    """A folder to put first on the PATH. The server starts now, and ends with this process."""
    folder = Path(tempfile.mkdtemp(prefix="vox-"))  # A socket needs a short path.
    address, scripts = str(folder / "socket"), Path(sys.executable).parent
    for name in ("python", "vox", "dvc"):
        words = [] if name == "python" else [str(scripts / name)]
        (folder / name).write_text(
            CLIENT.format(python=sys.executable, words=words, address=address)
        )
        (folder / name).chmod(0o700)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    environ = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    server = subprocess.Popen([sys.executable, "-P", __file__, address], env=environ, **pipes)
    assert server.stdout.readline() == b"ready\n"
    atexit.register(shutil.rmtree, folder)
    atexit.register(server.communicate)
    return folder


def import_vox():
    from vox_lib.project.code import revisions

    for module in pkgutil.walk_packages([str(revisions.LIBRARY)], "vox_lib."):
        importlib.import_module(module.name)
    for stage in revisions.REVISIONS:
        revisions.revision(stage)


def forget_vox():
    """In favour of a copy."""
    registry = sys.modules["gymnasium"].registry
    for name in [name for name in registry if name.startswith("vox/")]:
        del registry[name]
    for name in [name for name in sys.modules if name.partition(".")[0] == "vox_lib"]:
        del sys.modules[name]


def remember_parsed_yaml():
    """One `dvc repro` parses params.yaml some fifty times, which is half of its own work."""
    from dvc.utils.serialize import _yaml

    parse, remembered = _yaml.parse_yaml, functools.cache(_yaml.parse_yaml)

    def parse_once(text, path, typ="safe"):
        return copy.deepcopy(remembered(text, path)) if typ == "safe" else parse(text, path, typ)

    _yaml.parse_yaml = parse_once


def serve(address):
    gc.set_threshold(50_000)  # As in vox_lib.cli.startup, and here for DVC too.
    for name in IMPORTED:
        importlib.import_module(name)
    import_vox()
    remember_parsed_yaml()
    for finalizer in list(weakref.finalize._registry):  # Else each fork unloads torch's operators.
        finalizer.atexit = False
    gc.freeze()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(address)
        listener.listen()
        print("ready", flush=True)
        while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
            with listener.accept()[0] as client:
                if not os.fork():
                    client.sendall(str(become(client)).encode())
                    os._exit(0)


def become(client):
    """Run the client's command as Python would. Returns its status."""
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    for place, stream in enumerate(socket.recv_fds(client, 1, 3)[1]):
        os.dup2(stream, place)
        os.close(stream)
    sys.argv, folder, environ = json.loads(client.makefile().readline())
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environ)
    extra = filter(None, environ.get("PYTHONPATH", "").split(os.pathsep))
    code = sys.argv.pop(1) if sys.argv[0] == "-c" else None
    first = [str(Path(sys.argv[0]).resolve().parent) if code is None else "", *extra]
    sys.path[:0] = first
    if any(Path(entry, "vox_lib").is_dir() for entry in first):
        forget_vox()
    status = 0
    try:
        if code is None:
            runpy.run_path(sys.argv[0], run_name="__main__")
        else:
            exec(code, {"__name__": "__main__"})
    except SystemExit as stop:
        status = stop.code or 0
    except BaseException:
        traceback.print_exc()
        status = 1
    atexit._run_exitfuncs()
    sys.stdout.flush()
    sys.stderr.flush()
    return status


if __name__ == "__main__":
    serve(sys.argv[1])
