-- Management zones.

CREATE FUNCTION dggs_ndvi(red float8, nir float8) RETURNS float8
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_ndvi';
COMMENT ON FUNCTION dggs_ndvi(float8, float8) IS
    '(nir - red) / (nir + red), or NULL where that is undefined.';

CREATE FUNCTION _dggs_fertility_final(internal) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_fertility_final';

CREATE AGGREGATE dggs_fertility_index(layer dggs_layer) (
    FINALFUNC = _dggs_fertility_final, SFUNC = _dggs_list_step, STYPE = internal, COMBINEFUNC = _dggs_list_combine,
    SERIALFUNC = _dggs_list_serialize, DESERIALFUNC = _dggs_list_deserialize,
    SSPACE = 1048576, PARALLEL = SAFE
);
COMMENT ON AGGREGATE dggs_fertility_index(dggs_layer) IS
    'The F-index: the mean over seasons, each scaled to a mean of 100.';

CREATE FUNCTION dggs_zones(performance dggs_layer, zones int = 6, method text = 'normal') RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE STRICT COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_zones';
COMMENT ON FUNCTION dggs_zones(dggs_layer, int, text) IS
    'Zones from 1, the lowest, with ''normal'' area shares, equal ones (''quantile''), or by ''kmeans''.';

CREATE FUNCTION dggs_zone_distance(zones dggs_layer) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE STRICT COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_zone_distance';
COMMENT ON FUNCTION dggs_zone_distance(dggs_layer) IS
    'Metres from each cell''s centre to the edge of its own zone.';
