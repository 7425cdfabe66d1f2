import json

import numpy as np

from recon.findings import Inclusion


def inclusion(centre_mm, semi_axes_mm):
    return Inclusion(centre_mm, (0.1,) * len(centre_mm), 8.0, 1.0, {"mua": 0.004}, {"mua": 0.001}, semi_axes_mm)


def test_an_inclusion_survives_json():
    oval = inclusion((10.0, 0.0), ((6.0, 6.0), (-1.0, 1.0)))

    assert Inclusion.from_dict(json.loads(json.dumps(oval.as_dict()))) == oval


def test_a_tilted_oval_contains_points_along_its_long_axis_only():
    oval = inclusion((10.0, 0.0), ((6.0, 6.0), (-1.0, 1.0)))

    assert oval.contains(np.array([[15, 5], [17, 7], [12, -2], [10, 0]])).tolist() == [True, False, False, True]


def test_a_rod_has_no_ends():
    rod = inclusion((0.0, 0.0, 12.0), ((4.0, 0.0, 0.0), (0.0, 4.0, 0.0)))

    assert rod.contains(np.array([[3, 0, 100], [5, 0, 12]])).tolist() == [True, False]
