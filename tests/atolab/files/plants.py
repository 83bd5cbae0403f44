"""Systems whose tables are given as text, and a user who does as the messages say."""

import re
import tomllib
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import pytest

from atolab import InputError
from atolab.files.systems import system_from_dict

_ADVICE = re.compile(r"(components|classes|products) = (\{ (?:[^{}]|\{[^{}]*\})* \})")


@dataclass
class Plant:
    """`content` is that of its system file, and `notes` are those of the last loading."""

    folder: Path
    content: dict = field(default_factory=dict)
    notes: str = ""

    def write(self, **keys):
        """Text with a line break is a table; it keeps the settings that it has."""
        for key, value in keys.items():
            if isinstance(value, str) and "\n" in value:
                (self.folder / f"{key}.csv").write_text(value, encoding="utf-8")
                self.content.setdefault(key, {"file": f"{key}.csv"})
            elif isinstance(value, dict) and "file" not in value:
                self.content[key] |= value
            else:
                self.content[key] = value
        return self

    def load(self, **keys):
        self.write(**keys)
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                return system_from_dict(self.content, "system.toml", self.folder)
            finally:
                self.notes = "\n".join(str(each.message) for each in caught)

    def refuses(self, message, **keys):
        with pytest.raises(InputError, match=message) as caught:
            self.load(**keys)
        return str(caught.value)

    def follow(self, message, which=0, **keys):
        """The system after adding the settings of one piece of advice in the refusal."""
        kind, advice = _ADVICE.findall(self.refuses(message, **keys))[which]
        for key, value in tomllib.loads("a = " + advice.replace("..., ", ""))["a"].items():
            known = self.content[kind].get(key)
            self.content[kind][key] = known | value if isinstance(known, dict) else value
        return self.load()
