"""Run a command, and add a line with its seconds and peak bytes to its output: launch.py PATIENCE COMMAND...

Linux counts a parent's peak memory as the child's too, so the measuring parent has to be a small process of its own.
"""

import os
import signal
import sys
import time

if __name__ == "__main__":
    start = time.perf_counter()
    child = os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ)
    signal.signal(signal.SIGALRM, lambda *_: os.kill(child, signal.SIGKILL))
    signal.setitimer(signal.ITIMER_REAL, float(sys.argv[1]))
    _, status, usage = os.wait4(child, 0)
    signal.setitimer(signal.ITIMER_REAL, 0)
    print(f"\n{time.perf_counter() - start} {usage.ru_maxrss * (1 if sys.platform == 'darwin' else 1024)}")
    sys.exit(os.waitstatus_to_exitcode(status))
