"""Storing checked values in a frozen dataclass."""


def set_fields(value: object, /, **fields: object) -> None:
    """For `__post_init__` and `__init__` only: once made, the value must not change."""
    for name, entry in fields.items():
        object.__setattr__(value, name, entry)
