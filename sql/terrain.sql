-- Terrain.

CREATE FUNCTION _dggs_priority_step(point, float8, int) RETURNS point
IMMUTABLE PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_priority_step';

CREATE FUNCTION _dggs_priority_combine(state point, other point) RETURNS point
IMMUTABLE PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_priority_combine';

CREATE FUNCTION _dggs_priority_final(point) RETURNS float8
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_priority_final';

CREATE AGGREGATE dggs_fuse_priority(value float8, priority int) (
    SFUNC = _dggs_priority_step, STYPE = point, COMBINEFUNC = _dggs_priority_combine,
    FINALFUNC = _dggs_priority_final, PARALLEL = SAFE
);
COMMENT ON AGGREGATE dggs_fuse_priority(float8, int) IS
    'The value with the lowest priority number. Of equal priorities, the least value.';

CREATE FUNCTION dggs_offset(
    layer dggs_layer, reference dggs_layer, OUT shift float8, OUT spread float8, OUT cells bigint
)
IMMUTABLE PARALLEL SAFE STRICT COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_offset';
COMMENT ON FUNCTION dggs_offset(dggs_layer, dggs_layer) IS
    'The median and robust standard deviation of a layer less a reference, over their shared cells.';

CREATE FUNCTION dggs_merge(layers dggs_layer[], feather float8 = 0) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE STRICT COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_merge';
COMMENT ON FUNCTION dggs_merge(dggs_layer[], float8) IS
    'One layer from several. The first that has a cell wins, and blends into the later ones over feather '
    'metres.';

CREATE FUNCTION _dggs_accuracy(dggs_layer, bytea, OUT points bigint, OUT bias float8, OUT rmse float8)
IMMUTABLE PARALLEL SAFE STRICT COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_accuracy';

CREATE FUNCTION dggs_accuracy(
    layer dggs_layer, control geometry, OUT points bigint, OUT bias float8, OUT rmse float8
)
IMMUTABLE PARALLEL SAFE LANGUAGE sql
BEGIN ATOMIC
    SELECT * FROM _dggs_accuracy(layer, _dggs_wkb(control));
END;
COMMENT ON FUNCTION dggs_accuracy(dggs_layer, geometry) IS
    'The mean and root mean square of a layer less the Z of the control points that lie on it.';

CREATE FUNCTION _dggs_definition(
    text, int, OUT projection text, OUT shape text, OUT aperture int, OUT latitude float8,
    OUT longitude float8, OUT azimuth float8, OUT decimals int
)
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_definition';

CREATE FUNCTION _dggs_on_earth(geom bytea) RETURNS bytea
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_on_earth';

-- GeoJSON has no surfaces and no nested collections.
CREATE FUNCTION _dggs_geojson(geom geometry) RETURNS jsonb
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE sql
RETURN ST_AsGeoJSON(CASE
    WHEN ST_GeometryType(geom) IN ('ST_GeometryCollection', 'ST_PolyhedralSurface')
    THEN (SELECT ST_Collect(part.geom) FROM ST_Dump(geom) AS part)
    ELSE geom
END, 9, 0)::jsonb;

CREATE FUNCTION dggs_metadata(
    layer dggs_layer, source jsonb = NULL, control geometry = NULL, source_values geometry = NULL,
    extent geometry = NULL
)
RETURNS jsonb
STABLE PARALLEL SAFE LANGUAGE sql
BEGIN ATOMIC
    SELECT jsonb_build_object(
        'type', 'Feature',
        'geometry', _dggs_geojson(ST_GeomFromEWKB(coalesce(_dggs_on_earth(_dggs_wkb(extent)), _dggs_outline(layer)))),
        'properties', jsonb_build_object(
            'source_name', NULL, 'institution', NULL, 'license', NULL, 'crs', NULL,
            'horizontal_resolution', NULL, 'vertical_resolution', NULL, 'source_accuracy', NULL,
            'vertical_datum', NULL, 'vertical_unit', NULL, 'void_data', NULL
        ) || (SELECT coalesce(jsonb_object_agg(key, value), '{}') FROM jsonb_each(source)) || jsonb_build_object(
            'grid', dggs_grid(layer), 'projection', d.projection, 'cell_shape', d.shape, 'aperture', d.aperture,
            'orientation_latitude', d.latitude, 'orientation_longitude', d.longitude,
            'orientation_azimuth', d.azimuth, 'resolution', r.resolution, 'cell_area', r.area,
            'centroid_spacing', r.spacing, 'cells', dggs_count(layer), 'precision_decimals', d.decimals,
            'rmse_control', (dggs_accuracy(layer, control)).rmse,
            'rmse_source', (dggs_accuracy(layer, source_values)).rmse
        )
    )
    FROM _dggs_definition(dggs_grid(layer), dggs_resolution(layer)) AS d, dggs_resolutions(dggs_grid(layer)) AS r
    WHERE r.resolution = dggs_resolution(layer);
END;
COMMENT ON FUNCTION dggs_metadata(dggs_layer, jsonb, geometry, geometry, geometry) IS
    'A GeoJSON feature with a layer''s extent, source, grid and accuracy. source is an object of items about '
    'the source. control and source_values are points whose Z is the surveyed height and the source''s '
    'height.';

CREATE FUNCTION dggs_slope(elevation dggs_layer) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE STRICT COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_slope';
COMMENT ON FUNCTION dggs_slope(dggs_layer) IS 'Slope in degrees, from elevations in metres.';

CREATE FUNCTION dggs_aspect(elevation dggs_layer) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE STRICT COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_aspect';
COMMENT ON FUNCTION dggs_aspect(dggs_layer) IS
    'The compass direction downhill, in degrees. Level cells are left out.';

CREATE FUNCTION dggs_hillshade(
    elevation dggs_layer, azimuth float8 = 315, altitude float8 = 45, z_factor float8 = 1
)
RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE STRICT COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_hillshade';
COMMENT ON FUNCTION dggs_hillshade(dggs_layer, float8, float8, float8) IS
    'Brightness from 0 to 255 under a light from that direction.';
