import numpy as np
import pytest

from trailbed.worlds.materials.textures import Pattern, texture


@pytest.mark.parametrize("name", ["SOIL", "TURF", "LITTER", "MOTTLE", "GRAVEL", "RIPPLES"])
def test_ground_textures_have_no_seam(name):
    image = texture(Pattern[name])
    for rows in (image, image.T):
        assert np.abs(rows[0] - rows[-1]).mean() < 1.35 * np.abs(np.diff(rows, axis=0)).mean()
