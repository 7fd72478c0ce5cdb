import numpy as np
import pytest
from numpy.polynomial.legendre import legval

from raytl.errors import InputError
from raytl.extraction import montage
from raytl.extraction.montage import NEAR_CM, interpolation, nearest

CAP = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()  # noqa: SIM905


def test_the_matrix_solves_perrins_equations():
    def unit(names):
        at = np.array([montage._positions()[name.casefold()] for name in names]) - montage._ORIGIN
        return at / np.linalg.norm(at, axis=1, keepdims=True)

    def g(a, b):
        return legval(a @ b.T, [0, *((2 * n + 1) / (n * (n + 1)) ** 4 / (4 * np.pi) for n in range(1, 51))])

    have, want, n = unit(CAP), unit(["AF7", "TP10"]), len(CAP)
    system = np.block([[g(have, have) + 1e-5 * np.eye(n), np.ones((n, 1))], [np.ones(n), 0]])
    expected = np.c_[g(want, have), np.ones(2)] @ np.linalg.inv(system)[:, :n]
    np.testing.assert_allclose(interpolation(CAP, ["AF7", "TP10"]), expected, atol=1e-6)


def test_channels_that_are_there_are_copied_and_those_without_a_position_get_no_weight():
    matrix = interpolation(["CB1", "T3", "FZ", "Pz"], ["t7", "Cz", "CB1"])
    assert matrix[[0, 2]].tolist() == [[0, 1, 0, 0], [1, 0, 0, 0]]
    assert matrix[1, 0] == 0
    assert matrix[1].sum() == pytest.approx(1)


def test_the_nearest_electrode_is_near_in_a_cap_and_far_on_a_headband():
    for name in CAP:
        assert 4 < nearest([other for other in CAP if other != name], [name])[0][1] < NEAR_CM
    (_, same), (name, far) = nearest(["AF7", "TP9"], ["tp9", "Pz"])
    assert (same, name) == (0, "TP9")
    assert far > NEAR_CM


@pytest.mark.parametrize(("have", "want"), [(CAP, ["E12"]), (["1", "2"], ["Cz"])])
def test_names_without_a_position_are_refused(have, want):
    with pytest.raises(InputError, match="standard position"):
        interpolation(have, want)
