import numpy as np
import pytest

from shoal.numerics.arnoldi import leading_eigenvectors
from shoal.numerics.eigenvalues import spectral_radius

SIZES = [1, 2, 3, 4, 6]


def of(matrices):
    with np.errstate(divide="ignore"):
        return np.log(spectral_radius(np.asarray(matrices, dtype=float)))


@pytest.mark.parametrize("size", SIZES)
def test_random_matrices_of_any_magnitude_and_units_agree_with_lapack(size):
    random = np.random.default_rng(size)
    matrices = random.normal(size=(2000, size, size))
    expected = np.log(np.abs(np.linalg.eigvals(matrices)).max(axis=1))
    units, magnitude = 10 ** random.uniform(-3, 3, (2000, size)), random.uniform(-400, 400, 2000)
    rescaled = matrices * units[:, :, None] / units[:, None, :] * np.exp(magnitude)[:, None, None]
    assert of(rescaled) == pytest.approx(expected + magnitude, abs=1e-6)


@pytest.mark.parametrize(
    ("matrix", "radius"),
    [
        (np.eye(3) * -0.7, 0.7),
        (np.diag([0.9, 0.9, 0.2]), 0.9),
        (np.diag([0.9, -0.9, 0.0]), 0.9),
        (np.diag([0.5, 0.5 + 1e-5, 0.5 - 1e-5]), 0.5 + 1e-5),
        ([[1, 5, 0], [0, 1, 5], [0, 0, 1]], 1),
        ([[0, 0, 8], [0.5, 0, 0], [0, 2, 0]], 2),
        ([[0.6, -0.8], [0.8, 0.6]], 1),
        ([[0.3, 1], [0, 0.3]], 0.3),
    ],
)
def test_equal_eigenvalues_and_rotations(matrix, radius):
    assert np.exp(of([matrix])) == pytest.approx([radius], rel=1e-7)


@pytest.mark.parametrize("size", SIZES)
def test_a_zero_matrix_and_one_that_is_not_finite(size):
    matrices = np.zeros((3, size, size))
    matrices[1:, 0, -1] = np.inf, np.nan
    np.testing.assert_equal(of(matrices), [-np.inf, np.nan, np.nan])


def test_arnoldi_gives_only_what_it_can_show():
    size, below = 150, np.eye(150, k=-1)
    diffusion = below + below.T - 2 * np.eye(size)
    values, _, _ = leading_eigenvectors(diffusion, by_real_part=True)
    assert values == pytest.approx(2 * np.cos(np.arange(1, 13) * np.pi / (size + 1)) - 2, abs=1e-12)
    drift, cycle = below + 0.1 * below.T, np.roll(np.eye(size), 1, axis=0)
    twins = np.kron(np.eye(2), np.random.default_rng(0).uniform(size=(75, 75)))
    for matrix in (drift, cycle, twins, np.zeros((size, size))):
        assert leading_eigenvectors(matrix, by_real_part=False) is None
