-- The distance transform.

CREATE FUNCTION _dggs_distance_transform_rows(internal) RETURNS internal
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_distance_transform_rows';

CREATE FUNCTION _dggs_distance_transform(
    geom bytea, base int, target int, region bytea, grid text, use_spheroid boolean, signed boolean,
    max_distance float8
)
RETURNS TABLE (cell dggs_cell, distance float8)
IMMUTABLE PARALLEL SAFE COST 1000 ROWS 10000 SUPPORT _dggs_distance_transform_rows LANGUAGE c
AS 'MODULE_PATHNAME', 'dggs_distance_transform';

CREATE FUNCTION dggs_distance_transform(
    geom geometry, base int, target int, region geometry = NULL, grid text = 'disdyakis',
    use_spheroid boolean = true, signed boolean = false, max_distance float8 = NULL
)
RETURNS TABLE (cell dggs_cell, distance float8)
IMMUTABLE PARALLEL SAFE ROWS 10000 SUPPORT _dggs_distance_transform_rows LANGUAGE sql
BEGIN ATOMIC
    SELECT * FROM _dggs_distance_transform(
        _dggs_wkb(geom), base, target, _dggs_wkb(region), grid, use_spheroid, signed, max_distance
    );
END;
COMMENT ON FUNCTION dggs_distance_transform(geometry, int, int, geometry, text, boolean, boolean, float8) IS
    'Cells of the target resolution, each with the metres from its centre to the nearest point or edge of a '
    'geometry.';

CREATE FUNCTION _dggs_distance_transform_stats(
    geom bytea, base int, target int, region bytea, grid text, step int, OUT cells bigint,
    OUT operations bigint
)
IMMUTABLE PARALLEL SAFE COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_distance_transform_stats';

CREATE FUNCTION dggs_distance_transform_stats(
    geom geometry, base int, target int, region geometry = NULL, grid text = 'disdyakis', step int = 1,
    OUT cells bigint, OUT operations bigint
)
IMMUTABLE PARALLEL SAFE LANGUAGE sql
BEGIN ATOMIC
    SELECT * FROM _dggs_distance_transform_stats(_dggs_wkb(geom), base, target, _dggs_wkb(region), grid, step);
END;
COMMENT ON FUNCTION dggs_distance_transform_stats(geometry, int, int, geometry, text, int) IS
    'The cells and point-to-edge evaluations of a distance transform that weeds its edges at every step-th '
    'resolution. Step 0 jumps from base to target.';

CREATE FUNCTION _dggs_distance_layer(
    geom bytea, resolution int, region bytea, grid text, signed boolean, max_distance float8
)
RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_distance_layer';

CREATE FUNCTION dggs_distance_layer(
    geom geometry, resolution int, region geometry = NULL, grid text = 'disdyakis', signed boolean = false,
    max_distance float8 = NULL
)
RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN _dggs_distance_layer(_dggs_wkb(geom), resolution, _dggs_wkb(region), grid, signed, max_distance);
COMMENT ON FUNCTION dggs_distance_layer(geometry, int, geometry, text, boolean, float8) IS
    'The metres to the nearest point or edge of a geometry, as a layer. Points and lines need a region or a '
    'max_distance.';
