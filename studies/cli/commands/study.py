"""`atolab study`."""

import os
from typing import Annotated

from typer import Argument

from studies.cli import options
from studies.cli.answer import FAILED, Answer, Block, TextTable
from studies.cli.formats import counted
from studies.cli.options import flag

_MOST_FAILURES = 20


def command(
    study: Annotated[
        str | None, Argument(metavar="[NAME_OR_FILE]", help="Leave it out for the list of built-in studies.")
    ] = None,
    out: Annotated[str | None, flag("--out", "DIR", "The folder for results.csv and the figures.")] = None,
    jobs: options.Jobs = None,
    scheduler: Annotated[str | None, flag("--scheduler", "ADDRESS", "Run on this Dask scheduler's workers.")] = None,
    wait_for_workers: Annotated[
        float | None, flag("--wait-for-workers", "SECONDS", "How long the scheduler may have none. Default: an hour.")
    ] = None,
) -> Answer:
    """Run an experiment over many systems, or resume one."""
    from atolab import InputError
    from studies.cli.progress import Meter
    from studies.runner import failures, load_study, run_study, study_names
    from studies.runner.cluster import WORKER_WAIT_SECONDS
    from studies.runner.folder import RESULTS

    if study is None and out is None:
        names = study_names()
        return Answer({"studies": names}, [TextTable(("study", "what it does"), list(names.items()), prose=1)])
    if study is None or out is None:
        raise InputError("give both a study and a folder, as in: atolab study paper-quick --out results")
    progress = Meter()
    patience = WORKER_WAIT_SECONDS if wait_for_workers is None else wait_for_workers
    results = run_study(
        load_study(study), out, jobs=jobs, scheduler=scheduler, wait_for_workers=patience, progress=progress
    )
    failed, table, files = failures(results), os.path.join(out, RESULTS), sorted(os.listdir(out))
    others = [name for name in files if name != RESULTS and name.endswith((".csv", ".png", ".svg", ".pdf", ".md"))]
    blocks: list[Block] = [f"Wrote {counted(len(results), 'row')} to {table}."]
    if others:
        blocks.append(f"Beside it: {', '.join(others)}")
    if failed:
        more = [f"... and {len(failed) - _MOST_FAILURES:,} more; --json lists all"] * (len(failed) > _MOST_FAILURES)
        blocks.append("\n".join([f"{counted(len(failed), 'failure')}:", *failed[:_MOST_FAILURES], *more]))
    data = {"results": table, "rows": len(results), "files": others, "failures": failed}
    return Answer(data, blocks, FAILED if failed else 0)
