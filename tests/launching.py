"""Starting Python under a real mpiexec."""

import contextlib
import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

MPIEXEC = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ.get('PATH', '')}")


@contextlib.contextmanager
def launched(folder, size, *arguments):
    command, path = [MPIEXEC, "-n", str(size), sys.executable, *map(str, arguments)], str(Path(__file__).parent)
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, cwd=folder, env=os.environ | {"PYTHONPATH": path}, text=True, **pipes) as job:
        limit = threading.Timer(900, job.terminate)  # a kill would leave the ranks running
        limit.start()
        try:
            yield job
        finally:
            limit.cancel()
            job.terminate()


def mpiexec(folder, size, *arguments):
    with launched(folder, size, *arguments) as job:
        out, err = job.communicate()
    return job.returncode, out, err
