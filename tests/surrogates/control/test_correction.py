from dataclasses import replace

import numpy as np

from dielast.surrogates.control.correction import Aim
from dielast.surrogates.control.target import Target


def test_a_wrong_gain_is_made_up_by_the_second_correction():
    time = np.linspace(0, 1, 9)
    target = Target("deflection", "mm", time, np.sin(time), {}, 0.0, 1.0)
    aim, gain = Aim(target), 0.4  # the specimen moves by this share of what the surrogate says
    for _ in range(2):
        aim = aim.corrected(replace(target, values=target.values + (1 - gain) * aim.target.values))
    np.testing.assert_allclose(gain * aim.target.values, target.values)
