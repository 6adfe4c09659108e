"""Zones and the fertility index against closed forms."""

from statistics import NormalDist

import numpy as np

from support import surface, values


def test_zone_shares_and_the_f_index(db, grid):
    layer = surface(db, "100 + x / 10 + y / 1000", grid)
    shares = np.bincount(values(db, "dggs_zones(%s)", layer).astype(int))[1:] / len(values(db, "%s", layer))
    assert np.allclose(shares, np.diff([0, *map(NormalDist().cdf, range(-2, 3)), 1]), atol=0.001)
    index = values(
        db, "(SELECT dggs_fertility_index(%s::dggs_layer * k) FROM unnest('{0.01, 7}'::float8[]) AS k)", layer
    )
    assert np.allclose(index, 100 * values(db, "%s", layer) / values(db, "%s", layer).mean())
