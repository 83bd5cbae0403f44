"""The command `atolab`. Commands import what they need when they run, so that `--help` is quick.

| module | job |
|---|---|
| `app` | the list of commands; errors as messages and exit codes |
| `commands` | a module for each, which returns an `Answer` and prints nothing |
| `options`, `signatures` | the flags that commands share, and how they get them |
| `inputs`, `states`, `outputs` | the SYSTEM and POLICY arguments, stock levels, and paths to write |
| `logs`, `plotting` | the flags that describe a log, and those of `plot` |
| `answer`, `views`, `formats` | what a command returns, the tables that commands share, and numbers as text |
| `terminal`, `progress` | all printing |
| `stopping`, `watch`, `memory` | Ctrl-C, and `--max-memory` |
"""

import gc
import os
import signal
import sys
from typing import NoReturn


def main() -> NoReturn:
    """Run the command in `sys.argv`, and exit."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # until it is guarded, Ctrl-C ends the process without a word
    from studies.cli.stopping import guarded

    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its threads would only spin beside the kernels
    gc.set_threshold(50_000)  # imports make many objects and little garbage
    code = guarded(sys.argv[1:])
    gc.freeze()  # spares the last collection, a fifth of a small solve
    sys.exit(code)
