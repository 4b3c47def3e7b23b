"""Python in a process of its own, for what depends on signals or on the state at start-up."""

import os
import signal
import subprocess
import sys
import textwrap

# Only there so that a hang fails the test.
PATIENCE_SECONDS = 120

_PRELUDE = """
import os, signal, sys
import numpy as np
import mddfast as mf
signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs start with it ignored
mf._kernels.threads.enable_backoff(False)
rng = np.random.default_rng(0)
"""


def _start(script, environment, before_import=""):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("OMP_")}
    source = textwrap.dedent(before_import) + _PRELUDE + textwrap.dedent(script)
    return subprocess.Popen(
        [sys.executable, "-u", "-c", source],
        env=inherited | environment,
        cwd=os.path.dirname(__file__),
        stdout=subprocess.PIPE,
        text=True,
    )


def _finish(process):
    output = process.communicate(timeout=PATIENCE_SECONDS)[0]
    assert process.returncode == 0
    return output.split()


def words_printed(script, before_import="", **environment):
    with _start(script, environment, before_import) as process:
        try:
            return _finish(process)
        finally:
            process.kill()


def words_printed_with_interrupts(script, count):
    """Presses Ctrl-C after each of the first `count` lines that say "busy"."""
    words = []
    with _start(script, {}) as process:
        try:
            while words.count("busy") < count and (line := process.stdout.readline()):
                words += line.split()
                if line.strip() == "busy":
                    process.send_signal(signal.SIGINT)
            return words + _finish(process)
        finally:
            process.kill()
