-- Where water goes.

CREATE FUNCTION dggs_fill_sinks(elevation dggs_layer) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE STRICT COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_fill_sinks';
COMMENT ON FUNCTION dggs_fill_sinks(dggs_layer) IS
    'Raises closed depressions to the level at which they spill.';

CREATE FUNCTION dggs_flow_accumulation(elevation dggs_layer, method text = 'multiple') RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE STRICT COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_flow_accumulation';
COMMENT ON FUNCTION dggs_flow_accumulation(dggs_layer, text) IS
    'The square metres that drain through each cell, its own included, by ''multiple'' or ''single'' flow '
    'directions.';
