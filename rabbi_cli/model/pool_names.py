"""The names of pools. Letter case, spacing and Unicode form don't make a new pool."""

import unicodedata
from collections.abc import Iterable


def pool_key(name: str) -> str:
    """Return a text that is the same for all the spellings of a pool's name."""
    folded = unicodedata.normalize("NFKC", name).casefold()
    return " ".join(unicodedata.normalize("NFKC", folded).split())


class PoolNames:
    """Gives each pool one name: the first of its spellings among `names`."""

    def __init__(self, names: Iterable[str]) -> None:
        self._by_key: dict[str, str] = {}
        for name in names:
            self._by_key.setdefault(pool_key(name), name)

    def spelling(self, name: str) -> str:
        """Return the pool's one name. The name of an unknown pool is left as it is."""
        return self._by_key.get(pool_key(name), name)
