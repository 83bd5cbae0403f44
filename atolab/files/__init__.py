"""Reading and writing files. Every failure is an `InputError` that names the file, the place and the cause.

| module | job |
|---|---|
| `messages` | places in errors, and notes |
| `text` | bytes and their encoding |
| `documents` | TOML and JSON, and their keys |
| `formats` | the format number of each kind of file |
| `tables` | the one table reader, over `delimited` (CSV) and `workbooks` (.xlsx) |
| `selection` | the user's word on a table's columns and rows |
| `headers` | what a header seems to mean |
| `columns` | a table's cells as names and numbers |
| `units` | time units in labels and headers |
| `dates` | dates and times of day as people write them |
| `digit_dates` | dates that are written as one number |
| `working_hours` | a week's shifts, and the clock that runs only in them |
| `log_times` | a log's moments and durations, in the system's time unit |
| `writing` | atomic output |
| `systems` | system files, over `drafts` (keys), `system_workbooks` and `system_tables` |
| `table_sources` | a system file's word on one of its tables |
| `member_columns` | the roles in a table of components or classes |
| `system_units`, `currencies` | the units and currencies that such tables state |
| `product_tables` | bills of materials, over `bill_columns` (roles), `bill_layouts` and `bill_matrices` (lines) |
| `bills` | multiplying out their levels |
"""
