"""What each form of lookup table stores, as plain arrays, and its format number."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from atolab.arrays import Bools, Ints
from atolab.files.formats import FIRST_FORMAT

if TYPE_CHECKING:
    import pandas as pd

COUNTS_FORMAT, PRODUCTS_FORMAT, WAITING_FORMAT = 2, 3, 4


class Contents(NamedTuple):
    """The arguments of a `LookupPolicy`, which checks them."""

    states: Ints
    production: Bools
    service: Bools
    component_names: Sequence[str]
    class_names: Sequence[str]
    shortage: str

    def to_frame(self) -> "pd.DataFrame":
        return _frame(
            ("stock", self.component_names, self.states),
            ("produce", self.component_names, self.production),
            ("serve", self.class_names, self.service),
        )


class ProductContents(NamedTuple):
    """The arguments of a `ProductLookupPolicy`, which checks them."""

    states: Ints
    production: Bools
    service: Any
    parts: Ints
    component_names: Sequence[str]
    class_names: Sequence[str]
    shortage: str

    def to_frame(self) -> "pd.DataFrame":
        return Contents(*self[:3], *self[4:]).to_frame()


class WaitingContents(NamedTuple):
    """The arguments of a `WaitingLookupPolicy`, which checks them."""

    states: Ints
    waiting: Ints
    production: Bools
    filling: Bools
    service: Any
    parts: Ints
    component_names: Sequence[str]
    class_names: Sequence[str]
    shortage: str

    def to_frame(self) -> "pd.DataFrame":
        return _frame(
            ("stock", self.component_names, self.states),
            ("waiting", self.class_names, self.waiting),
            ("produce", self.component_names, self.production),
            ("fill", self.class_names, self.filling),
            ("serve", self.class_names, self.service),
        )


class CountContents(NamedTuple):
    """The arguments of a `CountLookupPolicy`, which checks them."""

    counts: Ints
    production: Bools
    service: Bools
    kinds: Ints
    component_names: Sequence[str]
    class_names: Sequence[str]
    shortage: str
    lowest: int
    rim: Bools

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        used = np.argwhere(self.counts.any(axis=0)).tolist()
        columns = {
            f"{what}:{kind + 1}:{self.lowest + level}": array[:, kind, level]
            for what, array in (("count", self.counts), ("produce", self.production))
            for kind, level in used
        }
        service = {f"serve:{name}": self.service[:, i] for i, name in enumerate(self.class_names)}
        return pd.DataFrame(columns | service | {"rim": self.rim})


AnyContents = Contents | CountContents | ProductContents | WaitingContents
FORMATS = {
    Contents: FIRST_FORMAT,
    CountContents: COUNTS_FORMAT,
    ProductContents: PRODUCTS_FORMAT,
    WaitingContents: WAITING_FORMAT,
}


def _frame(*blocks: tuple[str, Sequence[str], np.ndarray]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(
        {f"{kind}:{name}": array[:, i] for kind, names, array in blocks for i, name in enumerate(names)}
    )
