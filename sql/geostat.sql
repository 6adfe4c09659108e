-- Variograms, kriging and simulation.

CREATE FUNCTION _dggs_variogram(points bytea, lag float8, cutoff float8)
RETURNS TABLE (distance float8, semivariance float8, pairs bigint)
IMMUTABLE PARALLEL SAFE COST 10000 ROWS 15 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_variogram';

CREATE FUNCTION dggs_variogram(points geometry, lag float8 = NULL, cutoff float8 = NULL)
RETURNS TABLE (distance float8, semivariance float8, pairs bigint)
IMMUTABLE PARALLEL SAFE ROWS 15 LANGUAGE sql
BEGIN ATOMIC
    SELECT * FROM _dggs_variogram(_dggs_wkb(points), lag, cutoff);
END;
COMMENT ON FUNCTION dggs_variogram(geometry, float8, float8) IS
    'The sample variogram of the points'' Z. By default there are 15 lags, up to a third of the points'' '
    'extent.';

CREATE FUNCTION _dggs_fit_variogram(bytea, text) RETURNS text
IMMUTABLE PARALLEL SAFE STRICT COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_fit_variogram';

CREATE FUNCTION dggs_fit_variogram(points geometry, model text = 'auto') RETURNS jsonb
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN _dggs_fit_variogram(_dggs_wkb(points), model)::jsonb;
COMMENT ON FUNCTION dggs_fit_variogram(geometry, text) IS
    'A ''linear'', ''exponential'', ''spherical'', ''gaussian'' or ''matern'' variogram, or the best model, '
    'fitted and then tuned on held-out points.';

CREATE FUNCTION _dggs_krige(
    points bytea, resolution int, grid text, region bytea, variogram text, neighbors int, mean float8,
    max_distance float8, search text
)
RETURNS TABLE (cell dggs_cell, value float8, variance float8)
IMMUTABLE PARALLEL SAFE COST 10000 ROWS 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_krige';

CREATE FUNCTION dggs_krige(
    points geometry, resolution int, region geometry = NULL, variogram jsonb = NULL, neighbors int = 16,
    grid text = 'disdyakis', mean float8 = NULL, max_distance float8 = NULL, search text = 'sectors'
)
RETURNS TABLE (cell dggs_cell, value float8, variance float8)
IMMUTABLE PARALLEL SAFE ROWS 10000 LANGUAGE sql
BEGIN ATOMIC
    SELECT * FROM _dggs_krige(
        _dggs_wkb(points), resolution, grid, _dggs_wkb(region), variogram::text, neighbors, mean, max_distance, search
    );
END;
COMMENT ON FUNCTION dggs_krige(geometry, int, geometry, jsonb, int, text, float8, float8, text) IS
    'Kriges the points'' Z onto the cells of a region, or of their hull. A NULL variogram is fitted, and a '
    'mean selects simple kriging.';

CREATE FUNCTION _dggs_cross_validate(
    points bytea, variogram text, neighbors int, mean float8, max_distance float8, search text
)
RETURNS TABLE (seq int, observed float8, value float8, variance float8)
IMMUTABLE PARALLEL SAFE COST 10000 ROWS 1000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_cross_validate';

CREATE FUNCTION dggs_cross_validate(
    points geometry, variogram jsonb = NULL, neighbors int = 16, search text = 'sectors'
)
RETURNS TABLE (seq int, observed float8, value float8, variance float8)
IMMUTABLE PARALLEL SAFE ROWS 1000 LANGUAGE sql
BEGIN ATOMIC
    SELECT * FROM _dggs_cross_validate(_dggs_wkb(points), variogram::text, neighbors, NULL, NULL, search);
END;
COMMENT ON FUNCTION dggs_cross_validate(geometry, jsonb, int, text) IS
    'Each point with its estimate by ordinary kriging from the points at other places.';

CREATE FUNCTION _dggs_simulate(
    points bytea, resolution int, grid text, region bytea, variogram text, neighbors int, realizations int,
    seed bigint
)
RETURNS TABLE (realization int, layer dggs_layer)
IMMUTABLE PARALLEL SAFE COST 10000 ROWS 100 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_simulate';

CREATE FUNCTION dggs_simulate(
    points geometry, resolution int, region geometry = NULL, variogram jsonb = NULL, neighbors int = 16,
    grid text = 'disdyakis', realizations int = 100, seed bigint = 0
)
RETURNS TABLE (realization int, layer dggs_layer)
IMMUTABLE PARALLEL SAFE ROWS 100 LANGUAGE sql
BEGIN ATOMIC
    SELECT * FROM _dggs_simulate(
        _dggs_wkb(points), resolution, grid, _dggs_wkb(region), variogram::text, neighbors, realizations, seed
    );
END;
COMMENT ON FUNCTION dggs_simulate(geometry, int, geometry, jsonb, int, text, int, bigint) IS
    'Equally likely surfaces through the points'' Z, by sequential Gaussian simulation. A variogram with a '
    'sill of 1 is that of the normal scores, and any other is in the units of Z.';
