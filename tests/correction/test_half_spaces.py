"""The search for failure modes with few evaluations."""

import numpy as np
import pytest

from rarekit._modes.boundary import unit_rows
from rarekit._modes.half_spaces import HalfSpaceSearch, TangentPlanes
from support import assert_at_most


def search_in(dim, known=0):
    planes = TangentPlanes(np.eye(known, dim), np.full(known, 4.0))
    return HalfSpaceSearch(4.0, planes, np.zeros((1, dim)), np.random.default_rng(0))


@pytest.mark.parametrize("dim", [2, 8, 400])
def test_it_ends_when_hardly_a_half_space_is_left(dim):
    search = search_in(dim)
    while len(points := search.next_points(8)):
        search.safe = np.vstack([search.safe, points])
    assert len(search.safe) < 100
    normals = unit_rows(np.random.default_rng(1).standard_normal((2000, dim)))
    assert_at_most(((normals @ search.safe.T).max(axis=1) < 4).sum(), 2000, 0.005)


def test_points_keep_clear_of_a_known_mode():
    assert (search_in(5, known=1).next_points(30)[:, 0] < 4).all()


def test_index_grows_while_nothing_is_hit():
    search = search_in(2)
    search.safe = search.next_points(20)
    assert len(search.next_points(8, up_to=5))
    assert search.index == 5
