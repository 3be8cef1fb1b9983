import numpy as np
import pytest

from tests.helpers import gmmb
from vasim.contracts.surrender_charge import schedule

TIMES = np.array([0, 0.5, 1, 1.01, 3, 3.01, 10])


@pytest.mark.parametrize(
    ("charge", "expected", "jumps"),
    [
        (0.05, np.full(7, 0.05), ()),
        ([], np.zeros(7), ()),
        ([0.07, 0.06, 0.06], [0.07, 0.07, 0.07, 0.06, 0.06, 0, 0], (1, 3)),
        ([0.01] * 10, np.full(7, 0.01), ()),
        ({"type": "exponential", "rate": 0.005}, 1 - np.exp(-0.005 * (10 - TIMES)), ()),
        ({"type": "cubic", "initial": 0.05}, 0.05 * (1 - TIMES / 10) ** 3, ()),
    ],
)
def test_forms_of_charge(charge, expected, jumps):
    result = schedule(gmmb(contract__surrender_charge=charge).contract.surrender_charge, 10)
    np.testing.assert_allclose(result.at(TIMES), expected, atol=1e-15)
    assert result.jumps == jumps
