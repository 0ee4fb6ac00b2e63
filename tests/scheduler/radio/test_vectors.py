"""The SIMD products against NumPy's, at sizes that end in every kind of remainder."""

import numba
import numpy as np
import pytest

from dca_scheduler.radio.vectors import combine, inner, long_inner, project
from tests.support import rayleigh


def products(vectors, basis, parts):
    found = inner(vectors[0], basis[0]), long_inner(vectors[0], basis[0])
    project(vectors, basis, parts)
    combine(vectors, parts, basis)
    return found


@pytest.mark.parametrize("run", [products, numba.njit(products)], ids=["plain", "compiled"])
def test_they_equal_numpys_and_write_nothing_beyond_their_own(run):
    random = np.random.default_rng(1)
    for antennas in (1, 3, 4, 7, 16, 23, 32, 51):
        for rows in (1, 2, 4, 7):
            before, basis = rayleigh(random, 3, antennas), rayleigh(random, rows, antennas)
            vectors, parts = before.copy(), np.zeros((3, 8), "c8")
            found = run(vectors[:2], basis, parts)
            expected = np.zeros((3, 8), "c8")
            expected[:2, :rows] = before[:2] @ basis.conj().T
            np.testing.assert_allclose(found, np.vdot(before[0], basis[0]), atol=1e-4)
            np.testing.assert_allclose(parts, expected, atol=1e-4)
            np.testing.assert_allclose(vectors, before + expected[:, :rows] @ basis, atol=1e-3)
