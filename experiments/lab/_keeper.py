"""`python _keeper.py SCRATCH COMMAND...` runs a command for as long as its own input stays open.

The lab holds the other end of that pipe, which the system closes however the lab ends. The keeper
then ends the command and its workers, and removes the folder SCRATCH. It is a process of its own,
and imports nothing of ours, so that neither a slow start nor a long kernel can keep it waiting.
"""

import os
import shutil
import signal
import subprocess
import sys
import threading
from contextlib import suppress


def keep(scratch: str, command: list[str]) -> int:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the lab
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # for the command to inherit
    run = subprocess.Popen(command, stdin=subprocess.DEVNULL, start_new_session=True)
    threading.Thread(target=_end_with_input, args=(run.pid,), daemon=True).start()
    status = run.wait()
    shutil.rmtree(scratch, ignore_errors=True)
    return status


def _end_with_input(pid: int) -> None:
    os.read(sys.stdin.fileno(), 1)
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(pid)], capture_output=True)
    else:
        # Only the pool's resource tracker outlasts SIGTERM, to free what the others held.
        with suppress(ProcessLookupError):
            os.killpg(pid, signal.SIGTERM)


if __name__ == "__main__":
    sys.exit(keep(sys.argv[1], sys.argv[2:]))
