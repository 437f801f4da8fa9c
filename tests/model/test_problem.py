"""The arrays of a problem, and its changed copies."""

import numpy as np
import pytest

from rabbi_cli.model.distributions import FIXED, Uniform
from rabbi_cli.model.problem import Option, Problem
from tests.helpers import dense_uses

CAPACITY = {"a": 1, "b": 1, "c": 1}


def lists_no_resource_twice(problem):
    return all(len(set(row)) == len(row) for row in problem.resource_index.tolist())


@pytest.mark.parametrize("uses", [{0: 2}, {2: 1}, {0: 1, 1: 1, 2: 1}])
def test_an_added_type_is_as_if_it_had_been_listed(uses):
    first = {"x": [Option("o", 2, {1: 1, 2: 3})]}
    option = Option("o", 4, uses, duration=2)
    added = Problem.of(5, CAPACITY, first).with_type("y", option)
    listed = Problem.of(5, CAPACITY, first | {"y": [option]})
    assert lists_no_resource_twice(added)
    assert added.types == listed.types
    np.testing.assert_array_equal(dense_uses(added), dense_uses(listed))
    np.testing.assert_array_equal(added.duration, listed.duration)


def test_listing_every_resource_adds_only_fixed_amounts_of_zero():
    problem = Problem.of(5, CAPACITY, {"x": [Option("o", 2, {1: Uniform(1, 3)})]})
    wide = problem.with_every_resource()
    assert wide.resource_index.tolist() == [[1, 0, 2]]
    assert wide.amounts.tolist() == [[2, 0, 0]]
    assert wide.draws.amounts.tolist() == [[0, FIXED, FIXED]]
