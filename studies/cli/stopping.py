"""Ending the process on Ctrl-C, wherever it is.

Ctrl-C raises `KeyboardInterrupt`, so that files and workers are cleaned up. But Python cannot raise it inside a kernel
or the compiler, and an import or a callback may swallow it. So a thread watches too, and ends the process if the
command has not ended by itself in time.
"""

import os
import signal
import socket
import sys
import threading
import time
from contextlib import suppress
from typing import Any

from studies.cli.answer import INTERRUPTED, INTERRUPTION, Answer
from studies.cli.terminal import deliver, tell
from studies.cli.watch import watch

_GRACE = 0.6  # seconds for a command to clean up after Ctrl-C
_LONG_GRACE = 30.0  # for one that measures its best result so far
_POLL = 0.05  # often enough to catch memory as it grows


def guarded(arguments: list[str]) -> int:
    """Run a command as the whole of this process. Returns the exit code."""
    interrupted, ending = threading.Event(), threading.Lock()

    def on_signal(number: int, frame: object) -> None:
        interrupted.set()
        raise KeyboardInterrupt

    def on_swallowed(event: Any) -> None:
        if interrupted.is_set():
            watch.patient = False
        else:
            sys.__unraisablehook__(event)

    signals, wakeup = socket.socketpair()
    wakeup.setblocking(False)
    signal.set_wakeup_fd(wakeup.fileno())
    sys.unraisablehook = on_swallowed
    answer = INTERRUPTION
    with suppress(KeyboardInterrupt):
        try:
            threading.Thread(target=_end_when_due, args=(signals, ending, arguments), daemon=True).start()
            signal.signal(signal.SIGINT, on_signal)
            from studies.cli.app import respond

            answer = respond(arguments)
        except Exception:
            if not interrupted.is_set():  # an interrupted import can fail in any way
                raise
        finally:
            signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.set_wakeup_fd(-1)
    ending.acquire()
    if interrupted.is_set():
        answer = answer._replace(code=INTERRUPTED) if watch.patient and answer.blocks else INTERRUPTION
    return deliver(answer, arguments)


def _end_when_due(signals: socket.socket, ending: threading.Lock, arguments: list[str]) -> None:
    answer = _wait_for_cause(signals)
    ending.acquire()
    os._exit(deliver(answer, arguments))


def _wait_for_cause(signals: socket.socket) -> Answer:
    signals.settimeout(_POLL)
    since = None
    while True:
        with suppress(TimeoutError):
            if not (received := signals.recv(1)):
                threading.Event().wait()  # the command has ended
            if received[0] == signal.SIGINT:
                if since is not None and time.monotonic() > since + _GRACE:
                    return INTERRUPTION
                watch.patient &= not watch.compiling
                if since is None and watch.patient:
                    tell("stopping; press Ctrl-C again to quit at once")
                since = since or time.monotonic()
        if since is not None and time.monotonic() > since + (_LONG_GRACE if watch.patient else _GRACE):
            return INTERRUPTION
        if watch.alarm and (answer := watch.alarm()):
            return answer
