"""Join a table of allowed pairs with the names that its `matching` block gives."""

from collections.abc import Iterable

import numpy as np

from rabbi_cli.model.problem import Option
from rabbi_cli.readers.pairs import Pairs
from rabbi_cli.readers.sheet import Column, Sheet
from rabbi_cli.support.arrays import Ints
from rabbi_cli.support.errors import unknown

#: The index that stands for a name that the spec doesn't list.
_UNLISTED = -1


def sorted_names(names: Iterable[str]) -> list[str]:
    """Sort names, so that the order of a table's rows changes nothing. 9 comes before 10."""
    numbers = []
    words = []
    for name in sorted(names):
        if name.isdecimal():
            numbers.append(name)
        else:
            words.append(name)
    return [*sorted(numbers, key=len), *words]


def pair_options(pairs: Pairs, types: list[str], resources: list[str]) -> list[list[Option]]:
    """Return each type's options, in the order of the resources. A reward of 0 gives none."""
    type_index = _indices(pairs.sheet, pairs.types, types, "type")
    resource_index = _indices(pairs.sheet, pairs.resources, resources, "resource")
    order = np.argsort(resource_index)
    order = order[pairs.rewards[order] > 0]

    # The options of one resource share a mapping, which saves much memory in a large table.
    one_unit = [{resource: 1.0} for resource in range(len(resources))]
    options: list[list[Option]] = [[] for _ in types]
    columns = [column[order].tolist() for column in (type_index, resource_index, pairs.rewards)]
    for type, resource, reward in zip(*columns, strict=True):
        options[type].append(Option(resources[resource], reward, one_unit[resource]))
    return options


def _indices(sheet: Sheet, column: Column, names: list[str], what: str) -> Ints:
    """Return the position among `names` of each row's name."""
    index_of = {name: index for index, name in enumerate(names)}
    indices = np.array([index_of.get(text, _UNLISTED) for text in column.texts])[column.codes]
    sheet.refuse(
        indices == _UNLISTED,
        lambda row: (
            f"the spec lists the {what}s, so this is an {unknown(what, column[row], names)}"
        ),
    )
    return indices
