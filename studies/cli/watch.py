"""What the running command tells the thread in `stopping`, which may have to end the process."""

from collections.abc import Callable

from studies.cli.answer import Answer


class _Watch:
    patient = False  # the work answers Ctrl-C itself, with its best result so far
    compiling = 0
    alarm: Callable[[], Answer | None] | None = None  # asked often; an answer ends the process


watch = _Watch()
