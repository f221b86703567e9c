import numpy as np
import pandas as pd
import pytest

import proofmass

SENSITIVITY = np.array([0.31, 0.29, 0.30])  # V/g, about a zero of 1.5 V
FACES = np.array([[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0], [0, 0, 1], [0, 0, -1]])


@pytest.fixture(scope="module")
def volts():
    up = np.repeat(FACES, 300, axis=0)
    return 1.5 + up * SENSITIVITY + 1e-4 * np.random.default_rng(0).standard_normal(up.shape)


@pytest.fixture(scope="module")
def accelerations():
    return 9.80665 * np.repeat(FACES, 300, axis=0)


@pytest.fixture(scope="module")
def frame(volts):
    columns = dict(zip(["ax (V)", "ay (V)", "az (V)"], volts.T, strict=True))
    return pd.DataFrame({"time (s)": np.arange(len(volts)) / 100, **columns})


@pytest.fixture(scope="module")
def result(frame):
    return proofmass.run("one-step", frame, settings={"draws": 0}, skip=["report"])
