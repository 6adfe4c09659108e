-- Generalization of class maps.
--
-- Layers and rasters share the Rust functions. A flag before each map tells which of the two it is.

CREATE FUNCTION _dggs_generalize(
    classes_is_raster boolean, classes dggs_layer, min_area float8, distances text, weights float8[],
    iterations bigint, seed bigint, enforce_min_area boolean
)
RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE COST 100000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_generalize';

CREATE FUNCTION dggs_generalize(
    classes dggs_layer, min_area float8, distances jsonb = NULL, weights float8[] = NULL,
    iterations bigint = NULL, seed bigint = 0, enforce_min_area boolean = false
)
RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN _dggs_generalize(
    false, classes, min_area, distances::text, weights, iterations, seed, enforce_min_area
);
COMMENT ON FUNCTION dggs_generalize(dggs_layer, float8, jsonb, float8[], bigint, bigint, boolean) IS
    'A class map with short borders, no specks or strips, and little change. min_area is in '
    'square metres.';

CREATE FUNCTION _dggs_generalize_levels(
    classes_is_raster boolean, classes dggs_layer, min_area float8, distances text, weights float8[],
    iterations bigint, seed bigint, enforce_min_area boolean, min_areas float8[]
)
RETURNS TABLE (min_area float8, result dggs_layer)
IMMUTABLE PARALLEL SAFE COST 100000 ROWS 3 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_generalize_levels';

CREATE FUNCTION dggs_generalize_levels(
    classes dggs_layer, min_areas float8[], distances jsonb = NULL, weights float8[] = NULL,
    iterations bigint = NULL, seed bigint = 0, enforce_min_area boolean = false
)
RETURNS TABLE (min_area float8, result dggs_layer)
IMMUTABLE PARALLEL SAFE ROWS 3 LANGUAGE sql
BEGIN ATOMIC
    SELECT g.min_area, g.result FROM _dggs_generalize_levels(
        false, classes, 0, distances::text, weights, iterations, seed, enforce_min_area, min_areas
    ) AS g;
END;
COMMENT ON FUNCTION dggs_generalize_levels(dggs_layer, float8[], jsonb, float8[], bigint, bigint, boolean) IS
    'One map for each area, the smallest first. Each only merges patches of the one before.';

CREATE FUNCTION _dggs_generalize_trace(
    classes_is_raster boolean, classes dggs_layer, min_area float8, distances text, weights float8[],
    iterations bigint, seed bigint, enforce_min_area boolean
)
RETURNS TABLE (iteration bigint, temperature float8, energy float8)
IMMUTABLE PARALLEL SAFE COST 100000 ROWS 200 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_generalize_trace';

CREATE FUNCTION dggs_generalize_trace(
    classes dggs_layer, min_area float8, distances jsonb = NULL, weights float8[] = NULL,
    iterations bigint = NULL, seed bigint = 0, enforce_min_area boolean = false
)
RETURNS TABLE (iteration bigint, temperature float8, energy float8)
IMMUTABLE PARALLEL SAFE ROWS 200 LANGUAGE sql
BEGIN ATOMIC
    SELECT * FROM _dggs_generalize_trace(
        false, classes, min_area, distances::text, weights, iterations, seed, enforce_min_area
    );
END;
COMMENT ON FUNCTION dggs_generalize_trace(dggs_layer, float8, jsonb, float8[], bigint, bigint, boolean) IS
    'The total of dggs_generalization_cost after each step of dggs_generalize. The temperature is always 0.';

CREATE FUNCTION _dggs_generalization_cost(
    classes_is_raster boolean, classes dggs_layer, result_is_raster boolean, result dggs_layer,
    min_area float8, distances text, weights float8[], OUT total float8, OUT area float8, OUT shape float8,
    OUT taxonomic float8, OUT proportion float8, OUT patches bigint, OUT small_patches bigint
)
IMMUTABLE PARALLEL SAFE COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_generalization_cost';

CREATE FUNCTION dggs_generalization_cost(
    original dggs_layer, result dggs_layer, min_area float8, distances jsonb = NULL, weights float8[] = NULL,
    OUT total float8, OUT area float8, OUT shape float8, OUT taxonomic float8, OUT proportion float8,
    OUT patches bigint, OUT small_patches bigint
)
IMMUTABLE PARALLEL SAFE LANGUAGE sql
BEGIN ATOMIC
    SELECT * FROM _dggs_generalization_cost(
        false, original, false, result, min_area, distances::text, weights
    );
END;
COMMENT ON FUNCTION dggs_generalization_cost(dggs_layer, dggs_layer, float8, jsonb, float8[]) IS
    'The four costs of a result before weighting, and their weighted total.';

CREATE FUNCTION _dggs_generalize(
    classes_is_raster boolean, classes bytea, min_area float8, distances text, weights float8[],
    iterations bigint, seed bigint, enforce_min_area boolean
)
RETURNS bytea
IMMUTABLE PARALLEL SAFE COST 100000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_generalize';

CREATE FUNCTION dggs_generalize(
    classes raster, min_area float8, distances jsonb = NULL, weights float8[] = NULL,
    iterations bigint = NULL, seed bigint = 0, enforce_min_area boolean = false
)
RETURNS raster
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN ST_RastFromWKB(_dggs_generalize(
    true, _dggs_band(classes, 1), min_area, distances::text, weights, iterations, seed, enforce_min_area
));
COMMENT ON FUNCTION dggs_generalize(raster, float8, jsonb, float8[], bigint, bigint, boolean) IS
    'The same for a raster''s first band.';

CREATE FUNCTION _dggs_generalize_levels(
    classes_is_raster boolean, classes bytea, min_area float8, distances text, weights float8[],
    iterations bigint, seed bigint, enforce_min_area boolean, min_areas float8[]
)
RETURNS TABLE (min_area float8, result bytea)
IMMUTABLE PARALLEL SAFE COST 100000 ROWS 3 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_generalize_levels';

CREATE FUNCTION dggs_generalize_levels(
    classes raster, min_areas float8[], distances jsonb = NULL, weights float8[] = NULL,
    iterations bigint = NULL, seed bigint = 0, enforce_min_area boolean = false
)
RETURNS TABLE (min_area float8, result raster)
IMMUTABLE PARALLEL SAFE ROWS 3 LANGUAGE sql
BEGIN ATOMIC
    SELECT g.min_area, ST_RastFromWKB(g.result) FROM _dggs_generalize_levels(
        true, _dggs_band(classes, 1), 0, distances::text, weights, iterations, seed, enforce_min_area, min_areas
    ) AS g;
END;
COMMENT ON FUNCTION dggs_generalize_levels(raster, float8[], jsonb, float8[], bigint, bigint, boolean) IS
    'The same for a raster''s first band.';

CREATE FUNCTION _dggs_generalize_trace(
    classes_is_raster boolean, classes bytea, min_area float8, distances text, weights float8[],
    iterations bigint, seed bigint, enforce_min_area boolean
)
RETURNS TABLE (iteration bigint, temperature float8, energy float8)
IMMUTABLE PARALLEL SAFE COST 100000 ROWS 200 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_generalize_trace';

CREATE FUNCTION dggs_generalize_trace(
    classes raster, min_area float8, distances jsonb = NULL, weights float8[] = NULL,
    iterations bigint = NULL, seed bigint = 0, enforce_min_area boolean = false
)
RETURNS TABLE (iteration bigint, temperature float8, energy float8)
IMMUTABLE PARALLEL SAFE ROWS 200 LANGUAGE sql
BEGIN ATOMIC
    SELECT * FROM _dggs_generalize_trace(
        true, _dggs_band(classes, 1), min_area, distances::text, weights, iterations, seed, enforce_min_area
    );
END;
COMMENT ON FUNCTION dggs_generalize_trace(raster, float8, jsonb, float8[], bigint, bigint, boolean) IS
    'The same for a raster''s first band.';

CREATE FUNCTION _dggs_generalization_cost(
    classes_is_raster boolean, classes bytea, result_is_raster boolean, result bytea, min_area float8,
    distances text, weights float8[], OUT total float8, OUT area float8, OUT shape float8,
    OUT taxonomic float8, OUT proportion float8, OUT patches bigint, OUT small_patches bigint
)
IMMUTABLE PARALLEL SAFE COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_generalization_cost';

CREATE FUNCTION dggs_generalization_cost(
    original raster, result raster, min_area float8, distances jsonb = NULL, weights float8[] = NULL,
    OUT total float8, OUT area float8, OUT shape float8, OUT taxonomic float8, OUT proportion float8,
    OUT patches bigint, OUT small_patches bigint
)
IMMUTABLE PARALLEL SAFE LANGUAGE sql
BEGIN ATOMIC
    SELECT * FROM _dggs_generalization_cost(
        true, _dggs_band(original, 1), true, _dggs_band(result, 1), min_area, distances::text, weights
    );
END;
COMMENT ON FUNCTION dggs_generalization_cost(raster, raster, float8, jsonb, float8[]) IS
    'The same for a raster''s first band.';
