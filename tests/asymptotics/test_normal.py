"""The truncated moments of a normal variable, against quadrature in mpmath."""

import mpmath
import numpy as np
import pytest

from qrcoverage.asymptotics._numerics._normal import tail_moments, upper_tail, window, window_slopes


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("centre", [0.2, -3.0])
@pytest.mark.parametrize("reach", [1e-9, 0.29, 0.31, 2.9, 3.1, 20])  # on each side of the two changes of method
def test_a_window_and_the_variable_clipped_to_it(order, centre, reach):
    width, start, end = reach / (1 + abs(centre)), -0.1, 0.9
    arrays = np.array([centre]), np.array([width])
    found = window(*arrays, np.array(start), np.array(end), order)

    def inside(f):
        ends = [start, 0, 0.3, end]
        return float(width * mpmath.quad(lambda t: f(t, centre + width * t) * mpmath.npdf(centre + width * t), ends))

    below, above = float(mpmath.ncdf(centre + start * width)), float(mpmath.ncdf(-centre - end * width))
    for k in range(order + 1):
        power = inside(lambda t, _, k=k: t**k)
        # Just past the narrow width, each step of the recurrence loses a factor of (1 + |centre|)/width, or about 50.
        assert found.powers[k][0] == pytest.approx(power, rel=1e-10, abs=0)
        assert found.clipped(k)[0] == pytest.approx(start**k * below + power + end**k * above, rel=1e-11)
    if order == 4:
        expected = [inside(f) for f in (lambda t, z: z, lambda t, z: z * t, lambda t, z: z * z - 1)]
        assert np.ravel(window_slopes(*arrays, found)[:3]) == pytest.approx(expected, rel=1e-11, abs=0)


@pytest.mark.parametrize("t", [0.5, 5.9, 6.1, 14.9, 15.1, 30])
def test_a_tail(t):
    relative = [mpmath.quad(lambda x, k=k: x**k * mpmath.exp(-t * x - x * x / 2), [0, 1, 40]) for k in range(5)]
    moments = np.array([float(each / relative[0]) for each in relative])
    found = tail_moments(np.array([t]))[:, 0]
    assert found / found[0] == pytest.approx(moments, rel=1e-8)
    assert np.ravel(upper_tail(np.array([t]))[1:]) == pytest.approx(
        [moments[1], moments[2] - moments[1] ** 2], rel=1e-10
    )
