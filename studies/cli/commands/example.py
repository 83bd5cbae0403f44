"""`atolab example`."""

import os
from typing import Annotated

from typer import Argument

from studies.cli.answer import Answer, TextTable
from studies.cli.options import flag


def command(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="Leave it out for the list.")] = None,
    out: Annotated[str | None, flag("--out", "FILE", "Write it as .toml, .json or an .xlsx workbook.")] = None,
    force: Annotated[bool, flag("--force", None, "Replace the file if it exists.")] = False,
) -> Answer:
    """List the example systems, print one, or write one to a file."""
    from atolab import InputError, example, example_names, example_text, save_system
    from atolab.files.drafts import system_to_dict
    from atolab.files.writing import atomic_write
    from studies.cli.outputs import SYSTEM_SUFFIXES, check_output

    if name is None:
        if out is not None:
            raise InputError(f"name the example to write: {', '.join(example_names())}")
        systems = {each: example(each) for each in example_names()}
        rows = []
        for each, system in systems.items():
            counts = len(system.components), len(system.products) or 1, len(system.classes)
            rows.append((each, *map(str, counts), system.shortage.replace("_", " ")))
        table = TextTable(("example", "components", "products", "classes", "shortage"), rows, prose=1)
        return Answer({"examples": list(systems)}, [table, "Write one with: atolab example NAME --out system.toml"])
    system, text = example(name), example_text(name)
    if out is None:
        return Answer(system_to_dict(system), [text.rstrip()])
    check_output(out, "--out", SYSTEM_SUFFIXES, ())
    if os.path.exists(out) and not force:
        raise InputError(f"{out} exists; add --force to replace it")
    if out.lower().endswith(".toml"):
        with atomic_write(out) as file:
            file.write(text.encode())
    else:
        save_system(system, out)
    return Answer({"out": out}, [f"Wrote {out}."])
