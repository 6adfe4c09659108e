-- GPS logs, variograms, kriging and fusion.

CREATE FUNCTION _dggs_clean_survey(bytea, boolean[]) RETURNS TABLE (seq int, geom bytea, corrected boolean)
IMMUTABLE PARALLEL SAFE COST 10000 ROWS 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_clean_survey';

CREATE FUNCTION dggs_clean_survey(track geometry, fixed boolean[] = NULL)
RETURNS TABLE (seq int, geom geometry, corrected boolean)
IMMUTABLE PARALLEL SAFE ROWS 10000 LANGUAGE sql
BEGIN ATOMIC
    SELECT c.seq, ST_GeomFromEWKB(c.geom), c.corrected FROM _dggs_clean_survey(_dggs_wkb(track), fixed) AS c;
END;
COMMENT ON FUNCTION dggs_clean_survey(geometry, boolean[]) IS
    'The points of a track with Z, in order, with those corrected that lack a fix. Without fixed, jumps are '
    'found from the track itself.';

CREATE FUNCTION _dggs_variogram(bytea, float8, float8)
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

CREATE FUNCTION _dggs_krige(bytea, int, text, bytea, text, int, float8, float8, text)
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

CREATE FUNCTION _dggs_cross_validate(bytea, text, int, float8, float8, text)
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

CREATE TYPE dggs_estimate AS (value float8, variance float8);
COMMENT ON TYPE dggs_estimate IS 'A value with the variance of its error.';

CREATE FUNCTION _dggs_weighted_step(point, float8, float8) RETURNS point
IMMUTABLE PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_weighted_step';

CREATE FUNCTION _dggs_weighted_combine(point, point) RETURNS point
IMMUTABLE PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_weighted_combine';

CREATE FUNCTION _dggs_fuzzy_step(point, float8, float8) RETURNS point
IMMUTABLE PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_fuzzy_step';

CREATE FUNCTION _dggs_fusion_final(point) RETURNS dggs_estimate
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_fusion_final';

CREATE AGGREGATE dggs_fuse_weighted(value float8, variance float8) (
    SFUNC = _dggs_weighted_step, STYPE = point, COMBINEFUNC = _dggs_weighted_combine,
    FINALFUNC = _dggs_fusion_final, PARALLEL = SAFE
);
COMMENT ON AGGREGATE dggs_fuse_weighted(float8, float8) IS
    'The mean of estimates, each weighted by the inverse of its variance.';

CREATE AGGREGATE dggs_fuse_fuzzy(value float8, variance float8) (
    SFUNC = _dggs_fuzzy_step, STYPE = point, FINALFUNC = _dggs_fusion_final, PARALLEL = SAFE
);
COMMENT ON AGGREGATE dggs_fuse_fuzzy(float8, float8) IS
    'Fuses estimates in turn, after pulling the less certain one towards the other. Call it with ORDER BY.';

CREATE FUNCTION _dggs_wkbs(geoms geometry[]) RETURNS bytea[]
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE sql
RETURN ARRAY(SELECT _dggs_wkb(g.geom) FROM unnest(geoms) WITH ORDINALITY AS g (geom, n) ORDER BY g.n);

CREATE FUNCTION _dggs_survey_dem(bytea[], int, text, bytea, text)
RETURNS TABLE (cell dggs_cell, value float8, variance float8)
IMMUTABLE PARALLEL SAFE COST 10000 ROWS 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_survey_dem';

CREATE FUNCTION dggs_survey_dem(
    surveys geometry[], resolution int, region geometry = NULL, method text = 'weighted',
    grid text = 'disdyakis'
)
RETURNS TABLE (cell dggs_cell, value float8, variance float8)
IMMUTABLE PARALLEL SAFE ROWS 10000 LANGUAGE sql
BEGIN ATOMIC
    SELECT * FROM _dggs_survey_dem(_dggs_wkbs(surveys), resolution, grid, _dggs_wkb(region), method);
END;
COMMENT ON FUNCTION dggs_survey_dem(geometry[], int, geometry, text, text) IS
    'A DEM from GPS tracks with Z in metres. Each is cleaned, levelled to the first, kriged, and fused by '
    'the ''weighted'' or the ''fuzzy'' method.';
