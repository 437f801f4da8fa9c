"""A kernel without arrays works on views of its arguments."""

import sys
from typing import NamedTuple

import numpy as np

from rabbi_cli.support.compiled import compiled_without_arrays


class Arguments(NamedTuple):
    table: np.ndarray
    strided: np.ndarray


@compiled_without_arrays
def fill_last_row(arguments, factor):
    for column in range(arguments.table.shape[1]):
        arguments.table[-1, column] = factor * arguments.strided[column]


def test_a_kernel_reads_and_writes_its_callers_arrays():
    table = np.zeros((2, 3), np.int8)
    fill_last_row(Arguments(table, np.arange(6)[::2]), 10)
    assert table.tolist() == [[0, 0, 0], [0, 20, 40]]


def test_a_kernel_keeps_no_reference_to_its_callers_arrays():
    table = np.zeros((2, 3), np.int8)
    references = sys.getrefcount(table)
    fill_last_row(Arguments(table, np.arange(6)[::2]), 10)
    assert sys.getrefcount(table) == references
