import numpy as np
import pytest
from numpy.polynomial import legendre

from kernels.profiles import TERMS, Profiles


@pytest.fixture(scope="session")
def profiles():
    """profiles(meshes, exact): `exact(point, x)` gives each field; a mesh of None is unsolved."""
    nodes = legendre.leggauss(TERMS)[0]
    to_series = np.linalg.inv(legendre.legvander(nodes, TERMS - 1)).T

    def profiles(meshes, exact):
        edges, series = [], []
        for point, mesh in enumerate(meshes):
            if mesh is not None:
                low, high = np.asarray(mesh[:-1], float), np.asarray(mesh[1:], float)
                x = low[:, None] + (high - low)[:, None] * (nodes + 1) / 2
                edges.append(np.stack([low, high], axis=1))
                series.append(np.stack(exact(point, x), axis=1) @ to_series)
        cells = np.array([0 if mesh is None else len(mesh) - 1 for mesh in meshes])
        return Profiles(cells.cumsum() - cells, cells, *map(np.concatenate, (edges, series)))

    return profiles
