import itertools

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from proofmass_plugins.toolkit import rotations

TURNS, VECTORS = np.random.default_rng(0).normal(size=(2, 11, 3))


def test_rotations_agree_with_scipy():
    peer, quaternions = Rotation.from_rotvec(TURNS), rotations.from_rotation_vectors(TURNS)
    assert quaternions == pytest.approx(peer.as_quat())
    assert rotations.to_matrices(quaternions) == pytest.approx(peer.as_matrix())
    assert rotations.rotate(VECTORS, TURNS) == pytest.approx(peer.apply(VECTORS))
    assert rotations.to_angles(quaternions) == pytest.approx(peer.as_euler("xyz"))
    attitudes = itertools.accumulate(peer, Rotation.__mul__, initial=Rotation.identity())
    expected = np.array([attitude.as_matrix() for attitude in attitudes])
    assert rotations.to_matrices(rotations.accumulate(quaternions)) == pytest.approx(expected)
