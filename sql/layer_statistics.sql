-- Layers: statistics.

-- A wrapper is inlined only if its result has a named type. Then it keeps the pages that it has read.
CREATE TYPE dggs_statistics AS (area float8, mean float8, stddev float8, min float8, max float8, sum float8);
COMMENT ON TYPE dggs_statistics IS 'The result of dggs_stats: area, mean, stddev, min, max and sum.';

CREATE FUNCTION _dggs_stats(dggs_layer, bytea) RETURNS dggs_statistics
IMMUTABLE PARALLEL SAFE COST 5000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_stats';

CREATE FUNCTION dggs_stats(layer dggs_layer, geom geometry = NULL) RETURNS dggs_statistics
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN _dggs_stats(layer, _dggs_wkb(geom));
COMMENT ON FUNCTION dggs_stats(dggs_layer, geometry) IS
    'The area in m2, mean, stddev, min, max and sum of a layer, or of its part in a shape. Each cell counts with the '
    'area of it that is covered. Points and lines take the whole of each cell that they touch.';

CREATE FUNCTION _dggs_quantiles(dggs_layer, float8[], bytea) RETURNS float8[]
IMMUTABLE PARALLEL SAFE COST 5000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_quantiles';

CREATE FUNCTION dggs_quantiles(layer dggs_layer, fractions float8[], geom geometry = NULL) RETURNS float8[]
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN _dggs_quantiles(layer, fractions, _dggs_wkb(geom));
COMMENT ON FUNCTION dggs_quantiles(dggs_layer, float8[], geometry) IS
    'The values below which these fractions of the covered area lie.';

CREATE FUNCTION _dggs_class_areas(dggs_layer, bytea) RETURNS TABLE (value float8, area float8, share float8)
IMMUTABLE PARALLEL SAFE COST 5000 ROWS 10 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_class_areas';

CREATE FUNCTION dggs_class_areas(layer dggs_layer, geom geometry = NULL)
RETURNS TABLE (value float8, area float8, share float8)
IMMUTABLE PARALLEL SAFE ROWS 10 LANGUAGE sql
BEGIN ATOMIC
    SELECT * FROM _dggs_class_areas(layer, _dggs_wkb(geom));
END;
COMMENT ON FUNCTION dggs_class_areas(dggs_layer, geometry) IS
    'Each distinct value with its covered area in m2, and its share of all that is covered.';

CREATE FUNCTION dggs_zonal_stats(layer dggs_layer, zones dggs_layer)
RETURNS TABLE (zone float8, area float8, mean float8, stddev float8, min float8, median float8, max float8)
IMMUTABLE PARALLEL SAFE STRICT COST 10000 ROWS 10 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_zonal_stats';
COMMENT ON FUNCTION dggs_zonal_stats(dggs_layer, dggs_layer) IS
    'The statistics of a layer within each value of another, over the cells that both have.';
