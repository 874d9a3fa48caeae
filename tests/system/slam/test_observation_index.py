import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from trailbed.system.slam.observation_index import ObservationIndex

POINTS = 6


@given(st.lists(st.tuples(st.integers(0, 4), st.sets(st.integers(0, POINTS - 1)))))
def test_the_lists_hold_what_plain_sets_would(flips):
    index, views = ObservationIndex(2), set()
    index.add_points(POINTS - 2)
    for keyframe, points in flips:
        seen = {point for point in points if (keyframe, point) in views}
        index.remove(keyframe, np.array(sorted(seen), np.int64))
        index.add(keyframe, np.array(sorted(points - seen), np.int64))
        views ^= {(keyframe, point) for point in points}
    for point in range(POINTS):
        expected = sorted(keyframe for keyframe, seen in views if seen == point)
        assert sorted(index.observers(np.array([point]))) == expected
        assert index.counts[point] == len(expected)
