"""The manual's examples give what they show, and its links lead somewhere."""

import doctest
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(\w+) ?(\S*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def run_console(text):
    """Each command beside what it should print, and what it prints."""
    for example in text.split("$ atolab ")[1:]:
        command, _, shown = example.partition("\n")
        arguments = [sys.executable, "-X", "utf8", "-m", "studies", *shlex.split(command)]
        done = subprocess.run(arguments, capture_output=True, encoding="utf-8", timeout=600, check=False)
        assert done.returncode == 0, done.stderr
        yield command, shown, done.stdout


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/tutorial.md",
        "docs/custom-policy.md",
        "docs/products.md",
        "docs/bought-parts.md",
        "docs/fill-rates.md",
    ],
)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, checked = {}, 0
    for language, file, text in BLOCK.findall((ROOT / page).read_text(encoding="utf-8")):
        if file:
            Path(file).write_text(text, encoding="utf-8")
        elif language == "console":
            for command, shown, printed in run_console(text):
                assert doctest.OutputChecker().check_output(shown, printed, FLAGS), f"{command}\n{printed}"
                checked += 1
        elif language == "python":
            test = doctest.DocTestParser().get_doctest(text, names, page, page, 0)
            failed, attempted = doctest.DocTestRunner(optionflags=FLAGS).run(test, clear_globs=False)
            assert attempted > failed == 0
            names, checked = test.globs, checked + attempted
    assert checked >= 5


@pytest.mark.parametrize(
    "page",
    [ROOT / "README.md", ROOT / "benchmarks" / "targets.md", *sorted((ROOT / "docs").glob("*.md"))],
    ids=lambda page: page.name,
)
def test_links(page):
    targets = re.findall(r"\]\((?!#|https?:)([^)#]+)", BLOCK.sub("", page.read_text(encoding="utf-8")))
    assert [target for target in targets if not (page.parent / target).exists()] == []
