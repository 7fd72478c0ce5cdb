import base64
import io
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.image import imread

from raytl.report.figures import scalp
from raytl.report.figures.canvas import styled

CHANNELS = ["Fp1", "Fp2", "F7", "F8", "T3", "T7", "T4", "Cz", "P3", "P4", "O1", "O2"]


def test_electrodes_lie_as_seen_from_above_and_unknown_ones_are_left_out():
    found = scalp.positions(["CZ", "mystery", "fpz", "T3", "O2"])
    assert list(found) == [0, 2, 3, 4]
    np.testing.assert_allclose([found[0], found[2], found[3]], [[0, 0], [0, 0.8], [-0.8, 0]], atol=0.06)
    assert found[4][0] > 0.1 > -0.6 > found[4][1]


@pytest.mark.parametrize("channel", ["F8", "P3"])
def test_a_map_is_reddest_at_the_electrode_that_rose(channel):
    places = np.array(list(scalp.positions(CHANNELS).values()))
    values = np.equal(CHANNELS, channel).astype(float)[None, :, None]
    with styled():
        svg = scalp.maps(values, places, ["a"], ["alpha"]).svg
    image = ElementTree.fromstring(svg).find(".//{*}image")
    pixels = imread(
        io.BytesIO(base64.b64decode(image.get("{http://www.w3.org/1999/xlink}href").split(",")[1]))
    )
    row, column = np.unravel_index(pixels[..., 1].argmin(), pixels.shape[:2])
    upwards = -np.sign(
        float(image.get("transform").removeprefix("matrix(").split()[3])
    )  # SVG's y points down
    peak = (2 * np.array([column, row]) / len(pixels) - 1) * [1, upwards]
    np.testing.assert_allclose(peak, places[CHANNELS.index(channel)], atol=0.1)
