"""Running a command as a user does, with its time and its peak memory."""

import os
import subprocess
import sys
import tempfile
import time

PLAIN = "--noise none --trend linear --no-log --no-onset --no-unit-variation"


def run(line, folder):
    """Seconds by the clock, seconds of processor, and the peak resident megabytes of the command's own process."""
    began = time.perf_counter()
    with tempfile.TemporaryFile() as errors:
        words = [sys.executable, "-m", "cbmfit", *line.split()]
        process = subprocess.Popen(words, cwd=folder, stdout=subprocess.DEVNULL, stderr=errors)
        _, status, used = os.wait4(process.pid, 0)
        process.returncode = status
        if status:
            errors.seek(0)
            sys.exit(f"cbmfit {line}: {errors.read().decode()[-2000:]}")
    peak = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return time.perf_counter() - began, used.ru_utime + used.ru_stime, peak
