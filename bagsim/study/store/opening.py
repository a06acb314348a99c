"""`open_stores`: the one way to open results for reading."""

import os

from bagsim.study.store import Store

StoreSource = str | os.PathLike[str]
Readable = Store


def open_stores(source: StoreSource) -> Readable:
    """Open a store for reading."""
    return Store.open(source)
