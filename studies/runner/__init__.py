"""Running a study: many systems under several policies, stored as they finish, in one table.

| module | job |
|---|---|
| `study`, `contenders` | a study as a value |
| `reading` | study files, over `policy_entries`, `sources`, `case_tables` and `changes` |
| `jobs`, `cells` | the units of work, and computing one |
| `local`, `cluster` | worker processes, and Dask |
| `folder`, `locking`, `record` | what is stored, who may write it, and whose it is |
| `built_in_policies`, `user_policies` | how the record tells policies apart |
| `results`, `plots` | the table and the default figures |
| `running` | all of it in order |
"""

from studies.runner.contenders import Contender
from studies.runner.reading import study_from_dict
from studies.runner.running import failures, load_study, run_study, study_names
from studies.runner.study import Case, Check, Study

__all__ = [
    "Case",
    "Check",
    "Contender",
    "Study",
    "failures",
    "load_study",
    "run_study",
    "study_from_dict",
    "study_names",
]
