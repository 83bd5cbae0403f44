"""From a study to its results."""

from collections.abc import Sequence
from contextlib import closing
from typing import TYPE_CHECKING

from atolab import InputError, Progress, checks
from atolab.files.delimited import write_csv
from atolab.files.documents import read_document
from atolab.files.messages import note
from atolab.files.text import PathLike, as_path
from atolab.progress import OnProgress
from studies.runner.cluster import WORKER_WAIT_SECONDS, run_on_cluster
from studies.runner.folder import RESULTS, Folder, is_folder_of, open_folder
from studies.runner.jobs import Job, jobs_of
from studies.runner.local import run_locally
from studies.runner.reading import study_from_dict
from studies.runner.study import Check, Study

if TYPE_CHECKING:
    import pandas as pd

MAX_JOBS = 1024  # each is a process; more is a slip of the hand


def study_names() -> dict[str, str]:
    """The built-in studies, each with a line on what it does."""
    from studies.builtin import SUMMARIES

    return dict(SUMMARIES)


def load_study(name_or_path: PathLike) -> Study:
    """A built-in study by its name, or the study in a .toml or .json file."""
    from studies.builtin import SUMMARIES, builtin_study

    if isinstance(name_or_path, str) and name_or_path in SUMMARIES:
        return builtin_study(name_or_path)
    path = as_path(name_or_path)
    if not path.suffix and len(path.parts) == 1:
        hint = checks.suggestion(path, list(SUMMARIES))
        raise InputError(f"{checks.shown(str(path))} is neither a built-in study nor a .toml or .json file; {hint}")
    return study_from_dict(read_document(path), str(path), path.parent)


def run_study(
    study: Study | PathLike,
    out: PathLike,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    wait_for_workers: float = WORKER_WAIT_SECONDS,
    progress: OnProgress | None = None,
) -> "pd.DataFrame":
    """Compute what the folder `out` still lacks of a study, write `results.csv` and the figures, and return the table.

    study: a `Study`, the name of a built-in one, or a file.
    jobs: the number of cores to use; by default, all that this process may.
    scheduler: the address of a Dask scheduler, whose workers are used instead.
    wait_for_workers: the seconds that a scheduler may be without workers before the run gives up.

    A cell that fails does not raise: see `failures`. It is tried again on the next run.
    """
    import pandas as pd

    from studies.runner.results import results_table

    study = study if isinstance(study, Study) else load_study(study)
    cores = None if jobs is None else checks.whole(jobs, "jobs", 1, MAX_JOBS)
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler.strip()):
        raise InputError(f"scheduler must be an address, such as tcp://127.0.0.1:8786, not {checks.shown(scheduler)}")
    patience = checks.number(wait_for_workers, "wait_for_workers")
    report = progress or (lambda _: None)
    study = _as_begun(study, out)
    with open_folder(out, study) as folder:
        _fill(folder, jobs_of(study), cores, scheduler, patience, report)
        results = results_table(study, folder.cells)
        write_csv(results, folder.path / RESULTS)
        report(Progress("concluding", "tables and figures", 1.0))
        verdicts = _conclude(study, results, folder)
        if verdicts:
            write_csv(pd.DataFrame(verdicts, columns=["check", "passed", "detail"]), folder.path / "checks.csv")
    results.attrs["failed_checks"] = [f"{check.name}: {check.detail}" for check in verdicts if not check.passed]
    return results


def failures(results: "pd.DataFrame") -> list[str]:
    """A line for each failed cell and each failed check of what `run_study` returned. None means success."""
    failed = results.loc[results["status"] == "failed", ["case", "policy", "cause"]].itertuples(index=False)
    cells = [f"case {case}, {policy}: {cause}" for case, policy, cause in failed]
    return cells + [f"check failed: {line}" for line in results.attrs.get("failed_checks", ())]


def _as_begun(study: Study, out: PathLike) -> Study:
    """A built-in study that has changed goes on with the cases that the folder was begun with."""
    from studies.builtin import as_first_defined

    first = as_first_defined(study)
    if first is None or not is_folder_of(out, first):
        return study
    note(
        f"{out}: goes on with the cases that {study.name} had in atolab 0.1.0; use another folder for the present ones"
    )
    return first


def _fill(
    folder: Folder, jobs: Sequence[Job], cores: int | None, scheduler: str | None, patience: float, report: OnProgress
) -> None:
    def is_done(job: Job) -> bool:
        cells = folder.cells.get(job.case, {})
        return all(each.name in cells and cells[each.name]["status"] != "failed" for each in job.contenders)

    missing = [job for job in jobs if not is_done(job)]
    if not missing:
        return
    cells, cells_left = sum(len(job.contenders) for job in jobs), sum(len(job.contenders) for job in missing)
    work, work_left = sum(job.weight for job in jobs), sum(job.weight for job in missing)

    def tell(stage: str) -> None:
        fraction = min(1.0, max(0.0, 1 - work_left / work))
        report(Progress(stage, f"{cells - cells_left:,} of {cells:,} cells", fraction))

    tell("computing")
    if scheduler is None:
        outcomes = run_locally(missing, cores)
    else:
        outcomes = run_on_cluster(missing, scheduler, patience, lambda: tell("waiting for workers"))
    with closing(outcomes):
        for job, outcome in outcomes:
            folder.add(job.case, outcome)
            cells_left, work_left = cells_left - len(job.contenders), work_left - job.weight
            tell("computing")


def _conclude(study: Study, results: "pd.DataFrame", folder: Folder) -> Sequence[Check]:
    if study.conclude is None:
        from studies.runner.plots import draw_defaults

        draw_defaults(study, results, folder.path)
        return []
    return [] if failures(results) else list(study.conclude(results.copy(), folder.path) or ())
