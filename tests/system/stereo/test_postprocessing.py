import cv2
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from trailbed.system.stereo.elas.dense import UNKNOWN
from trailbed.system.stereo.elas.postprocessing import remove_speckles

DISPARITIES = st.sampled_from([UNKNOWN, 0, 1, 2, 3, 5, 40])


@given(
    values=arrays(
        np.int16,
        array_shapes(min_dims=2, max_dims=2, max_side=12),
        elements=DISPARITIES,
        fill=st.nothing(),
    ),
    min_size=st.integers(2, 12),
    step=st.integers(0, 3),
)
def test_speckle_removal_equals_opencvs(values, min_size, step):
    ours, theirs = values.copy(), values.copy()
    remove_speckles(ours, min_size, step)
    cv2.filterSpeckles(theirs, UNKNOWN, min_size - 1, step)
    np.testing.assert_array_equal(ours, theirs)
