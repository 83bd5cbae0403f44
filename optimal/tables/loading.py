"""A lookup policy of any form, from its file."""

from atolab.files.messages import located
from atolab.files.text import PathLike
from optimal.tables.by_counts import CountLookupPolicy
from optimal.tables.by_products import ProductLookupPolicy
from optimal.tables.by_waiting import WaitingLookupPolicy
from optimal.tables.contents import Contents, CountContents, ProductContents, WaitingContents
from optimal.tables.files import read_lookup
from optimal.tables.lookup import LookupPolicy

_POLICIES: dict[type, type[LookupPolicy]] = {
    Contents: LookupPolicy,
    CountContents: CountLookupPolicy,
    ProductContents: ProductLookupPolicy,
    WaitingContents: WaitingLookupPolicy,
}


def load_lookup(path: PathLike, *, encoding: str | None = None, decimal: str | None = None) -> LookupPolicy:
    """The table in an .npz or .csv file. Whether it fits a system is checked when it is used."""
    source, contents = read_lookup(path, encoding, decimal)
    with located(source):
        return _POLICIES[type(contents)](**contents._asdict())
