-- From 0.1.0 to 0.2.0. `make docs` writes this from the other files of sql/.

CREATE OR REPLACE FUNCTION _dggs_cell_least(dggs_cell, dggs_cell) RETURNS dggs_cell
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE internal AS 'int8smaller';

CREATE OR REPLACE AGGREGATE min(cell dggs_cell) (
    SFUNC = _dggs_cell_least, STYPE = dggs_cell, COMBINEFUNC = _dggs_cell_least, SORTOP = <, PARALLEL = SAFE
);

COMMENT ON AGGREGATE min(dggs_cell) IS 'The first cell in sort order.';

CREATE OR REPLACE FUNCTION _dggs_cell_greatest(dggs_cell, dggs_cell) RETURNS dggs_cell
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE internal AS 'int8larger';

CREATE OR REPLACE AGGREGATE max(cell dggs_cell) (
    SFUNC = _dggs_cell_greatest, STYPE = dggs_cell, COMBINEFUNC = _dggs_cell_greatest, SORTOP = >, PARALLEL = SAFE
);

COMMENT ON AGGREGATE max(dggs_cell) IS 'The last cell in sort order.';

CREATE OR REPLACE FUNCTION _dggs_lineage(cell dggs_cell) RETURNS dggs_cell[]
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_lineage';

CREATE OR REPLACE FUNCTION _dggs_range_bound(ancestors dggs_cell[], ranges int, bound int) RETURNS dggs_cell
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_range_bound';

CREATE OR REPLACE FUNCTION _dggs_contains_share(root internal, operator oid, operands internal, table_number int)
RETURNS float8
STABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_contains_share';

CREATE OR REPLACE FUNCTION _dggs_contains_join_share(
    root internal, operator oid, operands internal, join_type int2, details internal
)
RETURNS float8
STABLE PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_contains_join_share';

CREATE OR REPLACE FUNCTION _dggs_within_share(root internal, operator oid, operands internal, table_number int)
RETURNS float8
STABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_within_share';

CREATE OR REPLACE FUNCTION _dggs_within_join_share(
    root internal, operator oid, operands internal, join_type int2, details internal
)
RETURNS float8
STABLE PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_within_join_share';

CREATE OR REPLACE FUNCTION _dggs_contains(a dggs_cell, b dggs_cell) RETURNS boolean
IMMUTABLE PARALLEL SAFE STRICT LEAKPROOF SUPPORT _dggs_contains_support LANGUAGE c
AS 'MODULE_PATHNAME', 'dggs_contains';

CREATE OR REPLACE FUNCTION _dggs_within(a dggs_cell, b dggs_cell) RETURNS boolean
IMMUTABLE PARALLEL SAFE STRICT LEAKPROOF SUPPORT _dggs_within_support LANGUAGE c
AS 'MODULE_PATHNAME', 'dggs_within';

CREATE OR REPLACE FUNCTION _dggs_overlaps(a dggs_cell, b dggs_cell) RETURNS boolean
IMMUTABLE PARALLEL SAFE STRICT LEAKPROOF SUPPORT _dggs_overlaps_support LANGUAGE c
AS 'MODULE_PATHNAME', 'dggs_overlaps';

CREATE OR REPLACE FUNCTION _dggs_adjacent(a dggs_cell, b dggs_cell) RETURNS boolean
IMMUTABLE PARALLEL SAFE STRICT COST 10 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_adjacent';

CREATE OR REPLACE FUNCTION _dggs_cell_distance(a dggs_cell, b dggs_cell) RETURNS float8
IMMUTABLE PARALLEL SAFE STRICT COST 10 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_cell_distance';

ALTER OPERATOR @> (dggs_cell, dggs_cell) SET (RESTRICT = _dggs_contains_share, JOIN = _dggs_contains_join_share);

ALTER OPERATOR <@ (dggs_cell, dggs_cell) SET (RESTRICT = _dggs_within_share, JOIN = _dggs_within_join_share);

CREATE OR REPLACE FUNCTION _dggs_straighten_empty_curves(bytea) RETURNS bytea
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_straighten_empty_curves';

CREATE OR REPLACE FUNCTION _dggs_wkb(geom geometry) RETURNS bytea
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN ST_AsEWKB(CASE
    WHEN ST_SRID(geom) = 0 THEN geom
    WHEN ST_GeometryType(geom) IN (
        'ST_Point', 'ST_Polygon', 'ST_MultiPolygon', 'ST_MultiPoint', 'ST_LineString', 'ST_MultiLineString'
    ) THEN ST_Transform(geom, 4326)
    ELSE ST_Transform(ST_CurveToLine(ST_GeomFromEWKB(_dggs_straighten_empty_curves(ST_AsEWKB(geom)))), 4326)
END);

CREATE OR REPLACE FUNCTION _dggs_descendants_rows(internal) RETURNS internal
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_descendants_rows';

CREATE OR REPLACE FUNCTION dggs_children(cell dggs_cell, resolution int) RETURNS SETOF dggs_cell
IMMUTABLE PARALLEL SAFE STRICT ROWS 256 SUPPORT _dggs_descendants_rows LANGUAGE c
AS 'MODULE_PATHNAME', 'dggs_descendants';

CREATE OR REPLACE FUNCTION _dggs_disk_rows(internal) RETURNS internal
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_disk_rows';

CREATE OR REPLACE FUNCTION dggs_disk(cell dggs_cell, k int) RETURNS SETOF dggs_cell
IMMUTABLE PARALLEL SAFE STRICT ROWS 20 SUPPORT _dggs_disk_rows LANGUAGE c
AS 'MODULE_PATHNAME', 'dggs_disk';

CREATE OR REPLACE FUNCTION _dggs_cover_rows(internal) RETURNS internal
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_cover_rows';

CREATE OR REPLACE FUNCTION _dggs_cover(geom bytea, resolution int, grid text, mode text) RETURNS SETOF dggs_cell
IMMUTABLE PARALLEL SAFE STRICT COST 100 ROWS 10000 SUPPORT _dggs_cover_rows LANGUAGE c
AS 'MODULE_PATHNAME', 'dggs_cover';

CREATE OR REPLACE FUNCTION dggs_cover(geom geometry, resolution int, grid text = 'disdyakis', mode text = 'center')
RETURNS SETOF dggs_cell
IMMUTABLE PARALLEL SAFE ROWS 10000 SUPPORT _dggs_cover_rows LANGUAGE sql
BEGIN ATOMIC
    SELECT * FROM _dggs_cover(_dggs_wkb(geom), resolution, grid, mode);
END;

CREATE OR REPLACE FUNCTION _dggs_cells_rows(internal) RETURNS internal
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_cells_rows';

CREATE OR REPLACE FUNCTION dggs_cells(resolution int, grid text = 'disdyakis') RETURNS SETOF dggs_cell
IMMUTABLE PARALLEL SAFE STRICT ROWS 10000 SUPPORT _dggs_cells_rows LANGUAGE c
AS 'MODULE_PATHNAME', 'dggs_cells';

CREATE OR REPLACE FUNCTION _dggs_partition_bounds(region bytea, resolution int, parts int, grid text)
RETURNS TABLE (part int, from_cell dggs_cell, to_cell dggs_cell, cells bigint)
IMMUTABLE PARALLEL SAFE STRICT COST 10000 ROWS 10 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_partition_bounds';

CREATE OR REPLACE FUNCTION _dggs_uncompact_rows(internal) RETURNS internal
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_uncompact_rows';

CREATE OR REPLACE FUNCTION dggs_uncompact(cells dggs_cell[], resolution int) RETURNS SETOF dggs_cell
IMMUTABLE PARALLEL SAFE STRICT ROWS 10000 SUPPORT _dggs_uncompact_rows LANGUAGE c
AS 'MODULE_PATHNAME', 'dggs_uncompact';

CREATE OR REPLACE FUNCTION _dggs_layer_combine(state internal, other internal) RETURNS internal
IMMUTABLE PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_layer_combine';

CREATE OR REPLACE AGGREGATE dggs_layer_agg(cell dggs_cell, value float8) (
    SFUNC = _dggs_layer_step, FINALFUNC = _dggs_layer_final, STYPE = internal, COMBINEFUNC = _dggs_layer_combine,
    SERIALFUNC = _dggs_layer_serialize, DESERIALFUNC = _dggs_layer_deserialize,
    SSPACE = 262144, PARALLEL = SAFE
);

CREATE OR REPLACE FUNCTION _dggs_list_combine(state internal, other internal) RETURNS internal
IMMUTABLE PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_list_combine';

CREATE OR REPLACE FUNCTION _dggs_unnest_rows(internal) RETURNS internal
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_unnest_rows';

CREATE OR REPLACE FUNCTION dggs_unnest(layer dggs_layer) RETURNS TABLE (cell dggs_cell, value float8)
IMMUTABLE PARALLEL SAFE STRICT ROWS 10000 SUPPORT _dggs_unnest_rows LANGUAGE c
AS 'MODULE_PATHNAME', 'dggs_unnest';

CREATE OR REPLACE FUNCTION _dggs_outlines(dggs_layer, bytea, float8) RETURNS TABLE (value float8, area float8, geom bytea)
IMMUTABLE PARALLEL SAFE COST 10000 ROWS 20 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_outlines';

CREATE OR REPLACE FUNCTION dggs_outlines(classes dggs_layer, field geometry = NULL, tolerance float8 = NULL)
RETURNS TABLE (value float8, area float8, geom geometry)
IMMUTABLE PARALLEL SAFE ROWS 20 LANGUAGE sql
BEGIN ATOMIC
    SELECT o.value, o.area, ST_GeomFromEWKB(o.geom) FROM _dggs_outlines(classes, _dggs_wkb(field), tolerance) AS o;
END;

COMMENT ON FUNCTION dggs_outlines(dggs_layer, geometry, float8) IS
    'One smooth polygon for each patch, with its area in m2. Neighbours share their borders, which stay within '
    'tolerance metres of the cells'' own. With a field, they fill it exactly.';

ALTER OPERATOR = (dggs_layer, dggs_layer) SET (RESTRICT = eqsel, JOIN = eqjoinsel);
-- ALTER OPERATOR can set these only from PostgreSQL 17 on.
UPDATE pg_catalog.pg_operator SET oprcanhash = true, oprcanmerge = true
WHERE oid = '= (dggs_layer, dggs_layer)'::regoperator;

ALTER OPERATOR <> (dggs_layer, dggs_layer) SET (RESTRICT = neqsel, JOIN = neqjoinsel);

CREATE OR REPLACE FUNCTION _dggs_layer_lt(dggs_layer, dggs_layer) RETURNS boolean
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE internal AS 'bytealt';

CREATE OPERATOR < (
    LEFTARG = dggs_layer, RIGHTARG = dggs_layer, FUNCTION = _dggs_layer_lt,
    COMMUTATOR = >, NEGATOR = >=, RESTRICT = scalarltsel, JOIN = scalarltjoinsel
);

COMMENT ON OPERATOR < (dggs_layer, dggs_layer) IS
    'Sorts before. The order of layers means nothing: it serves DISTINCT and indexes.';

CREATE OR REPLACE FUNCTION _dggs_layer_le(dggs_layer, dggs_layer) RETURNS boolean
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE internal AS 'byteale';

CREATE OPERATOR <= (
    LEFTARG = dggs_layer, RIGHTARG = dggs_layer, FUNCTION = _dggs_layer_le,
    COMMUTATOR = >=, NEGATOR = >, RESTRICT = scalarlesel, JOIN = scalarlejoinsel
);

COMMENT ON OPERATOR <= (dggs_layer, dggs_layer) IS 'Sorts before, or is equal.';

CREATE OR REPLACE FUNCTION _dggs_layer_gt(dggs_layer, dggs_layer) RETURNS boolean
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE internal AS 'byteagt';

CREATE OPERATOR > (
    LEFTARG = dggs_layer, RIGHTARG = dggs_layer, FUNCTION = _dggs_layer_gt,
    COMMUTATOR = <, NEGATOR = <=, RESTRICT = scalargtsel, JOIN = scalargtjoinsel
);

COMMENT ON OPERATOR > (dggs_layer, dggs_layer) IS 'Sorts after.';

CREATE OR REPLACE FUNCTION _dggs_layer_ge(dggs_layer, dggs_layer) RETURNS boolean
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE internal AS 'byteage';

CREATE OPERATOR >= (
    LEFTARG = dggs_layer, RIGHTARG = dggs_layer, FUNCTION = _dggs_layer_ge,
    COMMUTATOR = <=, NEGATOR = <, RESTRICT = scalargesel, JOIN = scalargejoinsel
);

COMMENT ON OPERATOR >= (dggs_layer, dggs_layer) IS 'Sorts after, or is equal.';

CREATE OR REPLACE FUNCTION _dggs_layer_cmp(dggs_layer, dggs_layer) RETURNS int
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE internal AS 'byteacmp';

CREATE OPERATOR CLASS dggs_layer_ops DEFAULT FOR TYPE dggs_layer USING btree AS
    OPERATOR 1 <, OPERATOR 2 <=, OPERATOR 3 =, OPERATOR 4 >=, OPERATOR 5 >,
    FUNCTION 1 _dggs_layer_cmp(dggs_layer, dggs_layer);

COMMENT ON OPERATOR CLASS dggs_layer_ops USING btree IS 'Sorts layers by their bytes.';

CREATE OR REPLACE FUNCTION _dggs_layer_hash(dggs_layer) RETURNS int
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE internal AS 'hashvarlena';

CREATE OR REPLACE FUNCTION _dggs_layer_hash_extended(dggs_layer, bigint) RETURNS bigint
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE internal AS 'hashvarlenaextended';

CREATE OPERATOR CLASS dggs_layer_ops DEFAULT FOR TYPE dggs_layer USING hash AS
    OPERATOR 1 =,
    FUNCTION 1 _dggs_layer_hash(dggs_layer),
    FUNCTION 2 _dggs_layer_hash_extended(dggs_layer, bigint);

COMMENT ON OPERATOR CLASS dggs_layer_ops USING hash IS 'Hashes layers.';

CREATE OR REPLACE AGGREGATE dggs_union(cell dggs_cell) (
    SFUNC = _dggs_union_step, FINALFUNC = _dggs_union_final, STYPE = internal, COMBINEFUNC = _dggs_layer_combine,
    SERIALFUNC = _dggs_layer_serialize, DESERIALFUNC = _dggs_layer_deserialize,
    SSPACE = 262144, PARALLEL = SAFE
);

CREATE OR REPLACE AGGREGATE dggs_mosaic(layer dggs_layer) (
    FINALFUNC = _dggs_mosaic_final, SFUNC = _dggs_list_step, STYPE = internal, COMBINEFUNC = _dggs_list_combine,
    SERIALFUNC = _dggs_list_serialize, DESERIALFUNC = _dggs_list_deserialize,
    SSPACE = 1048576, PARALLEL = SAFE
);

CREATE OR REPLACE FUNCTION _dggs_apply(a dggs_layer, symbol text, b dggs_layer) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE STRICT COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_layer_with_layer';

CREATE OR REPLACE FUNCTION _dggs_calc_few(expression text, count int, a dggs_layer, b dggs_layer, c dggs_layer, d dggs_layer)
RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_calc_few';

CREATE OR REPLACE FUNCTION _dggs_calc_support(internal) RETURNS internal
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_calc_support';

CREATE OR REPLACE FUNCTION dggs_calc(expression text, VARIADIC layers dggs_layer[]) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE STRICT COST 10000 SUPPORT _dggs_calc_support LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_calc';

COMMENT ON FUNCTION dggs_calc(text, dggs_layer[]) IS
    'An SQL expression of the layers a, b, c and so on, cell by cell. A missing cell is NULL, a condition gives 1 '
    'or 0, and a division by zero or a domain error leaves the cell out.';

CREATE OR REPLACE FUNCTION dggs_calc(expression text, inputs record) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE STRICT COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_calc_row';

COMMENT ON FUNCTION dggs_calc(text, record) IS 'The same for the layer and number columns of a row, by their names.';

CREATE OR REPLACE FUNCTION dggs_reclassify(layer dggs_layer, breaks float8[], classes float8[] = NULL) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_reclassify';

COMMENT ON FUNCTION dggs_reclassify(dggs_layer, float8[], float8[]) IS
    'The class of each value: 0 below the first break, 1 from there to below the second, and so on. Or that one of '
    'classes, which has one more than breaks. A NULL class leaves its cells out.';

CREATE OR REPLACE FUNCTION _dggs_stack_step(internal, dggs_layer, text) RETURNS internal
IMMUTABLE PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_stack_step';

CREATE OR REPLACE FUNCTION _dggs_stack_combine(state internal, other internal) RETURNS internal
IMMUTABLE PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_stack_combine';

CREATE OR REPLACE FUNCTION _dggs_stack_serialize(internal) RETURNS bytea
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_stack_serialize';

CREATE OR REPLACE FUNCTION _dggs_stack_deserialize(bytea, internal) RETURNS internal
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_stack_deserialize';

CREATE OR REPLACE FUNCTION _dggs_composite_final(internal) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_composite_final';

CREATE OR REPLACE AGGREGATE dggs_composite(layer dggs_layer, statistic text) (
    SFUNC = _dggs_stack_step, FINALFUNC = _dggs_composite_final, STYPE = internal, COMBINEFUNC = _dggs_stack_combine,
    SERIALFUNC = _dggs_stack_serialize, DESERIALFUNC = _dggs_stack_deserialize,
    SSPACE = 1048576, PARALLEL = SAFE
);

COMMENT ON AGGREGATE dggs_composite(dggs_layer, text) IS
    'For each cell, a statistic of dggs_focal over the layers that have it, such as the median of many dates.';

CREATE OR REPLACE FUNCTION dggs_resample(layer dggs_layer, resolution int, grid text = NULL, method text = 'auto')
RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_resample';

COMMENT ON FUNCTION dggs_resample(dggs_layer, int, text, text) IS
    'A layer at another resolution, or on another grid. ''nearest'' and ''linear'' sample at the centre; ''mean'', '
    '''min'', ''max'', ''sum'' and ''mode'' go by true overlap. ''auto'' is ''mean'' toward coarser cells, and '
    '''linear'' toward finer ones.';

CREATE OR REPLACE FUNCTION _dggs_fill_voids(dggs_layer, bytea) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_fill_voids';

CREATE OR REPLACE FUNCTION dggs_fill_voids(layer dggs_layer, region geometry = NULL) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN _dggs_fill_voids(layer, _dggs_wkb(region));

COMMENT ON FUNCTION dggs_fill_voids(dggs_layer, geometry) IS
    'Fills the holes of a layer smoothly, or all the cells that it lacks of a region. No known cell changes.';

CREATE OR REPLACE FUNCTION _dggs_cover_step(internal, geometry, float8, int) RETURNS internal
IMMUTABLE PARALLEL SAFE COST 1000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_cover_step';

CREATE OR REPLACE FUNCTION _dggs_cover_step(internal, geometry, float8, int, text) RETURNS internal
IMMUTABLE PARALLEL SAFE COST 1000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_cover_step_on_grid';

CREATE OR REPLACE FUNCTION _dggs_cover_final(internal) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_cover_final';

CREATE OR REPLACE AGGREGATE dggs_cover_agg(geom geometry, value float8, resolution int) (
    SFUNC = _dggs_cover_step, FINALFUNC = _dggs_cover_final, STYPE = internal, SSPACE = 1048576, PARALLEL = SAFE
);

COMMENT ON AGGREGATE dggs_cover_agg(geometry, float8, int) IS
    'A layer from shapes and their values. A polygon takes the cells whose centre it holds, a line or a point those '
    'that it touches, and the first wins.';

CREATE OR REPLACE AGGREGATE dggs_cover_agg(geom geometry, value float8, resolution int, grid text) (
    SFUNC = _dggs_cover_step, FINALFUNC = _dggs_cover_final, STYPE = internal, SSPACE = 1048576, PARALLEL = SAFE
);

COMMENT ON AGGREGATE dggs_cover_agg(geometry, float8, int, text) IS 'The same on a grid.';

CREATE TYPE dggs_statistics AS (area float8, mean float8, stddev float8, min float8, max float8, sum float8);

COMMENT ON TYPE dggs_statistics IS 'The result of dggs_stats: area, mean, stddev, min, max and sum.';

CREATE OR REPLACE FUNCTION _dggs_stats(dggs_layer, bytea) RETURNS dggs_statistics
IMMUTABLE PARALLEL SAFE COST 5000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_stats';

CREATE OR REPLACE FUNCTION dggs_stats(layer dggs_layer, geom geometry = NULL) RETURNS dggs_statistics
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN _dggs_stats(layer, _dggs_wkb(geom));

COMMENT ON FUNCTION dggs_stats(dggs_layer, geometry) IS
    'The area in m2, mean, stddev, min, max and sum of a layer, or of its part in a shape. Each cell counts with the '
    'area of it that is covered. Points and lines take the whole of each cell that they touch.';

CREATE OR REPLACE FUNCTION _dggs_quantiles(dggs_layer, float8[], bytea) RETURNS float8[]
IMMUTABLE PARALLEL SAFE COST 5000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_quantiles';

CREATE OR REPLACE FUNCTION dggs_quantiles(layer dggs_layer, fractions float8[], geom geometry = NULL) RETURNS float8[]
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN _dggs_quantiles(layer, fractions, _dggs_wkb(geom));

COMMENT ON FUNCTION dggs_quantiles(dggs_layer, float8[], geometry) IS
    'The values below which these fractions of the covered area lie.';

CREATE OR REPLACE FUNCTION _dggs_class_areas(dggs_layer, bytea) RETURNS TABLE (value float8, area float8, share float8)
IMMUTABLE PARALLEL SAFE COST 5000 ROWS 10 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_class_areas';

CREATE OR REPLACE FUNCTION dggs_class_areas(layer dggs_layer, geom geometry = NULL)
RETURNS TABLE (value float8, area float8, share float8)
IMMUTABLE PARALLEL SAFE ROWS 10 LANGUAGE sql
BEGIN ATOMIC
    SELECT * FROM _dggs_class_areas(layer, _dggs_wkb(geom));
END;

COMMENT ON FUNCTION dggs_class_areas(dggs_layer, geometry) IS
    'Each distinct value with its covered area in m2, and its share of all that is covered.';

CREATE OR REPLACE FUNCTION dggs_zonal_stats(layer dggs_layer, zones dggs_layer)
RETURNS TABLE (zone float8, area float8, mean float8, stddev float8, min float8, median float8, max float8)
IMMUTABLE PARALLEL SAFE STRICT COST 10000 ROWS 10 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_zonal_stats';

COMMENT ON FUNCTION dggs_zonal_stats(dggs_layer, dggs_layer) IS
    'The statistics of a layer within each value of another, over the cells that both have.';

CREATE OR REPLACE FUNCTION _dggs_no_such_band(band int, bands int) RETURNS bytea
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_no_such_band';

CREATE OR REPLACE FUNCTION _dggs_band(rast raster, band int) RETURNS bytea
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN CASE
    WHEN ST_IsEmpty(rast) THEN NULL
    WHEN band = 1 AND ST_NumBands(rast) = 1 THEN ST_AsWKB(rast, true)
    WHEN band BETWEEN 1 AND ST_NumBands(rast) THEN ST_AsWKB(ST_Band(rast, ARRAY[band]), true)
    ELSE _dggs_no_such_band(band, ST_NumBands(rast))
END;

CREATE OR REPLACE FUNCTION _dggs_quantize(
    band bytea, resolution int, grid text, method text, region bytea, void_edges boolean
)
RETURNS TABLE (cell dggs_cell, value float8)
IMMUTABLE PARALLEL SAFE COST 1000 ROWS 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_quantize';

CREATE OR REPLACE FUNCTION _dggs_several_bands(bands int) RETURNS bytea
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_several_bands';

CREATE OR REPLACE FUNCTION _dggs_only_band(rast raster, band int) RETURNS bytea
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN CASE
    WHEN band IS NULL AND ST_NumBands(rast) > 1 THEN _dggs_several_bands(ST_NumBands(rast))
    ELSE _dggs_band(rast, coalesce(band, 1))
END;

CREATE OR REPLACE FUNCTION _dggs_raster_layer(
    band bytea, resolution int, grid text, method text, region bytea, void_edges boolean
)
RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_raster_layer';

CREATE OR REPLACE FUNCTION dggs_layer(
    rast raster, resolution int = NULL, grid text = 'disdyakis', method text = 'bilinear', band int = NULL,
    region geometry = NULL
)
RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN _dggs_raster_layer(_dggs_only_band(rast, band), resolution, grid, method, _dggs_wkb(region), false);

COMMENT ON FUNCTION dggs_layer(raster, int, text, text, int, geometry) IS
    'A raster as a layer, by the methods of dggs_quantize. A raster with several bands needs a band.';

CREATE OR REPLACE FUNCTION _dggs_converters() RETURNS oid[]
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN ARRAY['_dggs_wkb(geometry)'::regprocedure, '_dggs_only_band(raster, int)'::regprocedure]::oid[];

CREATE OR REPLACE FUNCTION _dggs_scene_final(internal) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_scene_final';

CREATE OR REPLACE FUNCTION _dggs_scene_step(state internal, rast raster, resolution int)
RETURNS internal
IMMUTABLE PARALLEL SAFE COST 1000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_scene_step';

CREATE OR REPLACE AGGREGATE dggs_quantize_agg(rast raster, resolution int) (
    SFUNC = _dggs_scene_step, FINALFUNC = _dggs_scene_final, STYPE = internal, SSPACE = 4194304, PARALLEL = SAFE
);

COMMENT ON AGGREGATE dggs_quantize_agg(raster, int) IS
    'One layer from raster tiles, which are read across their seams. They may differ in SRID, pixel size and '
    'alignment. Where they overlap, the first that has a value wins.';

CREATE OR REPLACE FUNCTION _dggs_scene_step(state internal, rast raster, resolution int, grid text)
RETURNS internal
IMMUTABLE PARALLEL SAFE COST 1000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_scene_step_grid';

CREATE OR REPLACE AGGREGATE dggs_quantize_agg(rast raster, resolution int, grid text) (
    SFUNC = _dggs_scene_step, FINALFUNC = _dggs_scene_final, STYPE = internal, SSPACE = 4194304, PARALLEL = SAFE
);

COMMENT ON AGGREGATE dggs_quantize_agg(raster, int, text) IS
    'The same on a grid.';

CREATE OR REPLACE FUNCTION _dggs_scene_step(state internal, rast raster, resolution int, grid text, method text)
RETURNS internal
IMMUTABLE PARALLEL SAFE COST 1000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_scene_step_method';

CREATE OR REPLACE AGGREGATE dggs_quantize_agg(rast raster, resolution int, grid text, method text) (
    SFUNC = _dggs_scene_step, FINALFUNC = _dggs_scene_final, STYPE = internal, SSPACE = 4194304, PARALLEL = SAFE
);

COMMENT ON AGGREGATE dggs_quantize_agg(raster, int, text, text) IS
    'The same with a method of dggs_quantize.';

CREATE OR REPLACE FUNCTION _dggs_scene_step(state internal, rast raster, resolution int, grid text, method text, band int)
RETURNS internal
IMMUTABLE PARALLEL SAFE COST 1000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_scene_step_band';

CREATE OR REPLACE AGGREGATE dggs_quantize_agg(rast raster, resolution int, grid text, method text, band int) (
    SFUNC = _dggs_scene_step, FINALFUNC = _dggs_scene_final, STYPE = internal, SSPACE = 4194304, PARALLEL = SAFE
);

COMMENT ON AGGREGATE dggs_quantize_agg(raster, int, text, text, int) IS
    'The same for one of several bands.';

CREATE OR REPLACE FUNCTION _dggs_scene_step(state internal, rast raster, resolution int, grid text, method text, band int, region geometry)
RETURNS internal
IMMUTABLE PARALLEL SAFE COST 1000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_scene_step_region';

CREATE OR REPLACE AGGREGATE dggs_quantize_agg(rast raster, resolution int, grid text, method text, band int, region geometry) (
    SFUNC = _dggs_scene_step, FINALFUNC = _dggs_scene_final, STYPE = internal, SSPACE = 4194304, PARALLEL = SAFE
);

COMMENT ON AGGREGATE dggs_quantize_agg(raster, int, text, text, int, geometry) IS
    'The same within a region.';

CREATE OR REPLACE FUNCTION _dggs_quantize(
    tiles regclass, raster_column name, band int, resolution int, grid text, method text, region bytea,
    void_edges boolean
)
RETURNS TABLE (cell dggs_cell, value float8)
STABLE PARALLEL RESTRICTED COST 10000 ROWS 100000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_quantize_table';

CREATE OR REPLACE FUNCTION _dggs_table_named(name text) RETURNS regclass
STABLE PARALLEL RESTRICTED STRICT LANGUAGE plpgsql AS $$
DECLARE
    tiles regclass = to_regclass(name);
BEGIN
    IF tiles IS NULL THEN
        -- A view that is being refreshed has a second heap, which is named after it.
        WITH candidates AS (
            SELECT t.oid, count(*) OVER () = 1 AS is_only,
                array_position(ARRAY[v.relnamespace, to_regnamespace(quote_ident(current_user)), to_regnamespace('public')]::oid[],
                    t.relnamespace) AS rank
            FROM pg_catalog.pg_class AS v
            JOIN pg_catalog.pg_class AS heap ON heap.relname = ('pg_temp_' || v.oid)::name
            JOIN pg_catalog.pg_class AS t ON ARRAY[t.relname::text] = parse_ident(name) AND t.relkind IN ('r', 'p', 'v', 'm', 'f')
            WHERE v.relkind = 'm' AND has_schema_privilege(t.relnamespace, 'USAGE') AND t.relpersistence <> 't'
        )
        SELECT oid INTO tiles FROM candidates WHERE is_only OR rank IS NOT NULL ORDER BY rank LIMIT 1;
        IF tiles IS NOT NULL THEN
            RAISE NOTICE 'the table "%" is not on the search_path, so % is read', name, tiles
                USING HINT = format('Bind the view to its table: write %L::regclass.', tiles);
        END IF;
    END IF;
    RETURN coalesce(tiles, name::regclass);
END
$$;

CREATE OR REPLACE FUNCTION dggs_quantize(
    tiles text, raster_column name, resolution int = NULL, grid text = 'disdyakis', method text = 'bilinear',
    band int = 1, region geometry = NULL, void_edges boolean = false
)
RETURNS TABLE (cell dggs_cell, value float8)
STABLE PARALLEL RESTRICTED ROWS 100000 LANGUAGE sql
BEGIN ATOMIC
    SELECT * FROM dggs_quantize(
        _dggs_table_named(tiles), raster_column, resolution, grid, method, band, region, void_edges
    );
END;

COMMENT ON FUNCTION dggs_quantize(text, name, int, text, text, int, geometry, boolean) IS
    'The same for a table''s name as text, which is looked up at each call. In a view, cast it to regclass.';

COMMENT ON FUNCTION dggs_quantize(text, name, text, text, text, int, geometry, boolean) IS
    'The same for a table''s name as text, which is looked up at each call. In a view, cast it to regclass.';

CREATE OR REPLACE FUNCTION _dggs_quantize_tiles(
    tiles regclass, raster_column name, band int, resolution int, grid text, method text, region bytea,
    void_edges boolean, tile_resolution int
)
RETURNS TABLE (tile dggs_cell, layer dggs_layer)
STABLE PARALLEL RESTRICTED COST 10000 ROWS 100 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_quantize_tiles';

CREATE OR REPLACE FUNCTION _dggs_distance_transform_rows(internal) RETURNS internal
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_distance_transform_rows';

CREATE OR REPLACE FUNCTION _dggs_distance_transform(
    geom bytea, base int, target int, region bytea, grid text, use_spheroid boolean, signed boolean,
    max_distance float8
)
RETURNS TABLE (cell dggs_cell, distance float8)
IMMUTABLE PARALLEL SAFE COST 1000 ROWS 10000 SUPPORT _dggs_distance_transform_rows LANGUAGE c
AS 'MODULE_PATHNAME', 'dggs_distance_transform';

CREATE OR REPLACE FUNCTION dggs_distance_transform(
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

CREATE OR REPLACE FUNCTION _dggs_distance_transform_stats(
    geom bytea, base int, target int, region bytea, grid text, step int, OUT cells bigint,
    OUT operations bigint
)
IMMUTABLE PARALLEL SAFE COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_distance_transform_stats';

CREATE OR REPLACE FUNCTION _dggs_distance_layer(
    geom bytea, resolution int, region bytea, grid text, signed boolean, max_distance float8
)
RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_distance_layer';

CREATE OR REPLACE FUNCTION dggs_distance_layer(
    geom geometry, resolution int, region geometry = NULL, grid text = 'disdyakis', signed boolean = false,
    max_distance float8 = NULL
)
RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN _dggs_distance_layer(_dggs_wkb(geom), resolution, _dggs_wkb(region), grid, signed, max_distance);

COMMENT ON FUNCTION dggs_distance_layer(geometry, int, geometry, text, boolean, float8) IS
    'The metres to the nearest point or edge of a geometry, as a layer. Points and lines need a region or a '
    'max_distance.';

CREATE OR REPLACE FUNCTION _dggs_priority_combine(state point, other point) RETURNS point
IMMUTABLE PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_priority_combine';

CREATE OR REPLACE FUNCTION _dggs_on_earth(geom bytea) RETURNS bytea
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_on_earth';

CREATE OR REPLACE FUNCTION _dggs_geojson(geom geometry) RETURNS jsonb
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE sql
RETURN ST_AsGeoJSON(CASE
    WHEN ST_GeometryType(geom) IN ('ST_GeometryCollection', 'ST_PolyhedralSurface')
    THEN (SELECT ST_Collect(part.geom) FROM ST_Dump(geom) AS part)
    ELSE geom
END, 9, 0)::jsonb;

CREATE OR REPLACE FUNCTION dggs_metadata(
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

CREATE OR REPLACE FUNCTION _dggs_variogram(points bytea, lag float8, cutoff float8)
RETURNS TABLE (distance float8, semivariance float8, pairs bigint)
IMMUTABLE PARALLEL SAFE COST 10000 ROWS 15 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_variogram';

COMMENT ON FUNCTION dggs_fit_variogram(geometry, text) IS
    'A ''linear'', ''exponential'', ''spherical'', ''gaussian'' or ''matern'' variogram, or the best model, '
    'with the sill that held-out clusters or passes show.';

CREATE OR REPLACE FUNCTION _dggs_krige(
    points bytea, resolution int, grid text, region bytea, variogram text, neighbors int, mean float8,
    max_distance float8, search text
)
RETURNS TABLE (cell dggs_cell, value float8, variance float8)
IMMUTABLE PARALLEL SAFE COST 10000 ROWS 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_krige';

COMMENT ON FUNCTION dggs_krige(geometry, int, geometry, jsonb, int, text, float8, float8, text) IS
    'Kriges the points'' Z onto the cells of a region, or of their hull. A NULL variogram is fitted, and a '
    'mean selects simple kriging. This is the textbook method: for a map to act on, use dggs_surface.';

CREATE OR REPLACE FUNCTION _dggs_cross_validate(
    points bytea, variogram text, neighbors int, mean float8, max_distance float8, search text
)
RETURNS TABLE (seq int, observed float8, value float8, variance float8)
IMMUTABLE PARALLEL SAFE COST 10000 ROWS 1000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_cross_validate';

CREATE OR REPLACE FUNCTION _dggs_krige_at(
    points bytea, targets bytea, variogram text, neighbors int, mean float8, max_distance float8, search text
)
RETURNS TABLE (seq int, value float8, variance float8)
IMMUTABLE PARALLEL SAFE COST 10000 ROWS 100 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_krige_at';

CREATE OR REPLACE FUNCTION dggs_krige_at(
    points geometry, targets geometry, variogram jsonb = NULL, neighbors int = 16, search text = NULL
)
RETURNS TABLE (seq int, value float8, variance float8)
IMMUTABLE PARALLEL SAFE ROWS 100 LANGUAGE sql
BEGIN ATOMIC
    SELECT * FROM _dggs_krige_at(
        _dggs_wkb(points), _dggs_wkb(targets), variogram::text, neighbors, NULL, NULL,
        coalesce(search, CASE WHEN variogram IS NULL THEN 'sectors' ELSE 'nearest' END)
    );
END;

COMMENT ON FUNCTION dggs_krige_at(geometry, geometry, jsonb, int, text) IS
    'Kriges the points'' Z at each point of targets, and its mean over each polygon, in the order of ST_Dump. '
    'The search is ''nearest'' with a variogram, and ''sectors'' with a fitted one.';

CREATE OR REPLACE FUNCTION _dggs_screen(points bytea) RETURNS TABLE (seq int, geom bytea, reason text)
IMMUTABLE PARALLEL SAFE COST 10000 ROWS 1000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_screen';

CREATE OR REPLACE FUNCTION dggs_screen(points geometry) RETURNS TABLE (seq int, geom geometry, reason text)
IMMUTABLE PARALLEL SAFE ROWS 1000 LANGUAGE sql
BEGIN ATOMIC
    SELECT s.seq, ST_GeomFromEWKB(s.geom), s.reason FROM _dggs_screen(_dggs_wkb(points)) AS s;
END;

COMMENT ON FUNCTION dggs_screen(geometry) IS
    'Each point with the reason why its Z cannot be right, which is NULL for a good value.';

CREATE OR REPLACE FUNCTION _dggs_surface(
    points bytea, resolution int, grid text, region bytea, covariates dggs_layer[], transform text, min float8,
    max float8, screen boolean, block boolean, variogram text,
    OUT value dggs_layer, OUT variance dggs_layer, OUT lower dggs_layer, OUT upper dggs_layer, OUT model text
)
IMMUTABLE PARALLEL SAFE COST 100000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_surface';

CREATE OR REPLACE FUNCTION dggs_surface(
    points geometry, resolution int, region geometry = NULL, covariates dggs_layer[] = NULL,
    transform text = 'auto', bounds numrange = NULL, screen boolean = true, block boolean = false,
    variogram jsonb = NULL, grid text = 'disdyakis',
    OUT value dggs_layer, OUT variance dggs_layer, OUT lower dggs_layer, OUT upper dggs_layer, OUT model jsonb
)
IMMUTABLE PARALLEL SAFE COST 100000 LANGUAGE sql
BEGIN ATOMIC
    SELECT s.value, s.variance, s.lower, s.upper, s.model::jsonb
    FROM _dggs_surface(
        _dggs_wkb(points), resolution, grid, _dggs_wkb(region), covariates, transform,
        CASE WHEN isempty(bounds) THEN 'NaN' ELSE coalesce(lower(bounds)::float8, '-Infinity') END,
        coalesce(upper(bounds)::float8, 'Infinity'), screen, block, variogram::text
    ) AS s;
END;

COMMENT ON FUNCTION dggs_surface(geometry, int, geometry, dggs_layer[], text, numrange, boolean, boolean, jsonb, text) IS
    'A map of the points'' Z, with its variance and a 95% interval. It leaves out wrong values, and uses logarithms, '
    'a trend, anisotropy and each covariate where held-out samples show a gain. The model tells what was chosen.';

CREATE OR REPLACE FUNCTION _dggs_simulate(
    points bytea, resolution int, grid text, region bytea, variogram text, neighbors int, realizations int,
    seed bigint
)
RETURNS TABLE (realization int, layer dggs_layer)
IMMUTABLE PARALLEL SAFE COST 10000 ROWS 100 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_simulate';

CREATE OR REPLACE FUNCTION _dggs_generalize(
    classes_is_raster boolean, classes dggs_layer, min_area float8, distances text, weights float8[],
    iterations bigint, seed bigint, enforce_min_area boolean
)
RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE COST 100000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_generalize';

COMMENT ON FUNCTION dggs_generalize(dggs_layer, float8, jsonb, float8[], bigint, bigint, boolean) IS
    'A class map with short borders, no specks or strips, and little change. min_area is in '
    'square metres.';

CREATE OR REPLACE FUNCTION _dggs_generalize_levels(
    classes_is_raster boolean, classes dggs_layer, min_area float8, distances text, weights float8[],
    iterations bigint, seed bigint, enforce_min_area boolean, min_areas float8[]
)
RETURNS TABLE (min_area float8, result dggs_layer)
IMMUTABLE PARALLEL SAFE COST 100000 ROWS 3 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_generalize_levels';

CREATE OR REPLACE FUNCTION _dggs_generalize_trace(
    classes_is_raster boolean, classes dggs_layer, min_area float8, distances text, weights float8[],
    iterations bigint, seed bigint, enforce_min_area boolean
)
RETURNS TABLE (iteration bigint, temperature float8, energy float8)
IMMUTABLE PARALLEL SAFE COST 100000 ROWS 200 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_generalize_trace';

COMMENT ON FUNCTION dggs_generalize_trace(dggs_layer, float8, jsonb, float8[], bigint, bigint, boolean) IS
    'The total of dggs_generalization_cost after each step of dggs_generalize. The temperature is always 0.';

CREATE OR REPLACE FUNCTION _dggs_generalization_cost(
    classes_is_raster boolean, classes dggs_layer, result_is_raster boolean, result dggs_layer,
    min_area float8, distances text, weights float8[], OUT total float8, OUT area float8, OUT shape float8,
    OUT taxonomic float8, OUT proportion float8, OUT patches bigint, OUT small_patches bigint
)
IMMUTABLE PARALLEL SAFE COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_generalization_cost';

CREATE OR REPLACE FUNCTION _dggs_generalize(
    classes_is_raster boolean, classes bytea, min_area float8, distances text, weights float8[],
    iterations bigint, seed bigint, enforce_min_area boolean
)
RETURNS bytea
IMMUTABLE PARALLEL SAFE COST 100000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_generalize';

CREATE OR REPLACE FUNCTION _dggs_generalize_levels(
    classes_is_raster boolean, classes bytea, min_area float8, distances text, weights float8[],
    iterations bigint, seed bigint, enforce_min_area boolean, min_areas float8[]
)
RETURNS TABLE (min_area float8, result bytea)
IMMUTABLE PARALLEL SAFE COST 100000 ROWS 3 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_generalize_levels';

CREATE OR REPLACE FUNCTION _dggs_generalize_trace(
    classes_is_raster boolean, classes bytea, min_area float8, distances text, weights float8[],
    iterations bigint, seed bigint, enforce_min_area boolean
)
RETURNS TABLE (iteration bigint, temperature float8, energy float8)
IMMUTABLE PARALLEL SAFE COST 100000 ROWS 200 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_generalize_trace';

CREATE OR REPLACE FUNCTION _dggs_generalization_cost(
    classes_is_raster boolean, classes bytea, result_is_raster boolean, result bytea, min_area float8,
    distances text, weights float8[], OUT total float8, OUT area float8, OUT shape float8,
    OUT taxonomic float8, OUT proportion float8, OUT patches bigint, OUT small_patches bigint
)
IMMUTABLE PARALLEL SAFE COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_generalization_cost';

CREATE OR REPLACE FUNCTION _dggs_watershed(elevation dggs_layer, outlet bytea, snap float8) RETURNS bytea
IMMUTABLE PARALLEL SAFE COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_watershed';

CREATE OR REPLACE FUNCTION dggs_watershed(elevation dggs_layer, outlet geometry, snap float8 = NULL) RETURNS geometry
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN ST_GeomFromEWKB(_dggs_watershed(elevation, _dggs_wkb(outlet), snap));

COMMENT ON FUNCTION dggs_watershed(dggs_layer, geometry, float8) IS
    'The ground that drains to a point. The point first moves to the largest flow within snap metres, by default '
    'two cells.';

CREATE OR REPLACE FUNCTION dggs_basins(elevation dggs_layer, min_area float8 = NULL) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_basins';

COMMENT ON FUNCTION dggs_basins(dggs_layer, float8) IS
    'Numbers the basins of all outlets, from the largest down. Those under min_area m2 are all 0.';

CREATE OR REPLACE FUNCTION _dggs_streams(dggs_layer, float8)
RETURNS TABLE (id int, downstream int, strahler int, area float8, length float8, geom bytea)
IMMUTABLE PARALLEL SAFE STRICT COST 10000 ROWS 100 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_streams';

CREATE OR REPLACE FUNCTION dggs_streams(elevation dggs_layer, min_area float8)
RETURNS TABLE (id int, downstream int, strahler int, area float8, length float8, geom geometry)
IMMUTABLE PARALLEL SAFE ROWS 100 LANGUAGE sql
BEGIN ATOMIC
    SELECT s.id, s.downstream, s.strahler, s.area, s.length, ST_GeomFromEWKB(s.geom)
    FROM _dggs_streams(elevation, min_area) AS s;
END;

COMMENT ON FUNCTION dggs_streams(dggs_layer, float8) IS
    'Lines from junction to junction, downhill, wherever min_area m2 drain. area is what drains to a line''s end, '
    'in m2, and length is in metres.';

CREATE OR REPLACE FUNCTION _dggs_depressions(dggs_layer, float8)
RETURNS TABLE (id int, depth float8, area float8, volume float8, geom bytea)
IMMUTABLE PARALLEL SAFE STRICT COST 10000 ROWS 100 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_depressions';

CREATE OR REPLACE FUNCTION dggs_depressions(elevation dggs_layer, min_depth float8 = 0.05)
RETURNS TABLE (id int, depth float8, area float8, volume float8, geom geometry)
IMMUTABLE PARALLEL SAFE ROWS 100 LANGUAGE sql
BEGIN ATOMIC
    SELECT d.id, d.depth, d.area, d.volume, ST_GeomFromEWKB(d.geom) FROM _dggs_depressions(elevation, min_depth) AS d;
END;

COMMENT ON FUNCTION dggs_depressions(dggs_layer, float8) IS
    'Where water ponds, by falling volume: the greatest depth in metres, the area in m2 and the volume in m3.';

CREATE OR REPLACE FUNCTION dggs_wetness_index(elevation dggs_layer) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE STRICT COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_wetness_index';

COMMENT ON FUNCTION dggs_wetness_index(dggs_layer) IS
    'ln(a / tan slope), for the upslope area a on each metre of contour. A flat counts as a slope of 0.1%.';

CREATE OR REPLACE FUNCTION dggs_curvature(elevation dggs_layer, kind text = 'profile') RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE STRICT COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_curvature';

COMMENT ON FUNCTION dggs_curvature(dggs_layer, text) IS
    'The bend of the way down (''profile'') or of the contour (''plan''), in 1/m. Convex ground is positive.';

CREATE OR REPLACE FUNCTION dggs_position_index(elevation dggs_layer, radius float8) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE STRICT COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_position_index';

COMMENT ON FUNCTION dggs_position_index(dggs_layer, float8) IS
    'The height above the mean of the ground within radius metres.';

CREATE OR REPLACE FUNCTION _dggs_weighted_step(state point, value float8, variance float8) RETURNS point
IMMUTABLE PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_weighted_step';

CREATE OR REPLACE FUNCTION _dggs_weighted_combine(state point, other point) RETURNS point
IMMUTABLE PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_weighted_combine';

CREATE OR REPLACE FUNCTION _dggs_fuzzy_step(state point, value float8, variance float8) RETURNS point
IMMUTABLE PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_fuzzy_step';

CREATE OR REPLACE FUNCTION _dggs_survey_dem(surveys bytea[], resolution int, grid text, region bytea, method text)
RETURNS TABLE (cell dggs_cell, value float8, variance float8)
IMMUTABLE PARALLEL SAFE COST 10000 ROWS 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_survey_dem';

CREATE OR REPLACE FUNCTION _dggs_management_zones(
    field bytea, layers dggs_layer[], zones int, min_area float8, min_width float8, weights float8[], seed bigint
)
RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE COST 100000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_management_zones';

CREATE OR REPLACE FUNCTION dggs_management_zones(
    field geometry, layers dggs_layer[], zones int = NULL, min_area float8 = NULL, min_width float8 = NULL,
    weights float8[] = NULL, seed bigint = 0
)
RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN _dggs_management_zones(_dggs_wkb(field), layers, zones, min_area, min_width, weights, seed);

COMMENT ON FUNCTION dggs_management_zones(geometry, dggs_layer[], int, float8, float8, float8[], bigint) IS
    'Zones that explain the layers and that a machine can follow, numbered from 1 by the mean of the first layer. '
    'By default no patch is under 5000 m2 or narrower than 20 m, and the count is that of dggs_zone_counts.';

CREATE OR REPLACE FUNCTION _dggs_zone_counts(bytea, dggs_layer[], int, float8[])
RETURNS TABLE (zones int, explained float8, fpi float8, nce float8, chosen boolean)
IMMUTABLE PARALLEL SAFE COST 100000 ROWS 7 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_zone_counts';

CREATE OR REPLACE FUNCTION dggs_zone_counts(field geometry, layers dggs_layer[], max_zones int = 8, weights float8[] = NULL)
RETURNS TABLE (zones int, explained float8, fpi float8, nce float8, chosen boolean)
IMMUTABLE PARALLEL SAFE ROWS 7 LANGUAGE sql
BEGIN ATOMIC
    SELECT * FROM _dggs_zone_counts(_dggs_wkb(field), layers, max_zones, weights);
END;

COMMENT ON FUNCTION dggs_zone_counts(geometry, dggs_layer[], int, float8[]) IS
    'For each count of zones from 2: the share of the variance that k-means explains, and the FPI and NCE of fuzzy '
    'c-means, where less is better.';

CREATE OR REPLACE AGGREGATE dggs_fertility_index(layer dggs_layer) (
    FINALFUNC = _dggs_fertility_final, SFUNC = _dggs_list_step, STYPE = internal, COMBINEFUNC = _dggs_list_combine,
    SERIALFUNC = _dggs_list_serialize, DESERIALFUNC = _dggs_list_deserialize,
    SSPACE = 1048576, PARALLEL = SAFE
);

COMMENT ON AGGREGATE dggs_fertility_index(dggs_layer) IS
    'The F-index: the mean over seasons, scaled alike over the cells that they share. Its mean is 100.';

COMMENT ON FUNCTION dggs_zones(dggs_layer, int, text) IS
    'Zones from 1, the lowest, with ''normal'' area shares, equal ones (''quantile''), or by ''kmeans''. '
    'They are speckled: for a machine, use dggs_management_zones.';

CREATE OR REPLACE FUNCTION _dggs_simulate_dem(
    elevation dggs_layer, reference bytea, rmse float8, error_range float8, realizations int, seed bigint
)
RETURNS TABLE (realization int, layer dggs_layer)
IMMUTABLE PARALLEL SAFE COST 10000 ROWS 50 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_simulate_dem';

CREATE OR REPLACE FUNCTION _dggs_ensemble_combine(state internal, other internal) RETURNS internal
IMMUTABLE PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_ensemble_combine';

CREATE OR REPLACE AGGREGATE dggs_ensemble(layer dggs_layer) (
    SFUNC = _dggs_ensemble_step, STYPE = internal, FINALFUNC = _dggs_ensemble_final,
    COMBINEFUNC = _dggs_ensemble_combine, SERIALFUNC = _dggs_ensemble_serialize,
    DESERIALFUNC = _dggs_ensemble_deserialize,
    SSPACE = 1048576, PARALLEL = SAFE
);

CREATE OR REPLACE FUNCTION _dggs_resample_passes(regions bytea, passes bytea, speed float8, turn_speed float8)
RETURNS TABLE (pass int, geom bytea, length float8, minutes float8, transfer float8)
IMMUTABLE PARALLEL SAFE STRICT COST 10000 ROWS 50 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_resample_passes';

CREATE OR REPLACE FUNCTION _dggs_times(loss dggs_layer, name text, factor dggs_layer) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE STRICT COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_times_layer';

CREATE OR REPLACE FUNCTION _dggs_sampling_plan(
    field bytea, zones dggs_layer, performance dggs_layer, elevation dggs_layer, per_zone int, headland float8,
    previous bytea, avoid bytea, start bytea
)
RETURNS TABLE (stop int, zone int, geom bytea, walk float8, note text)
IMMUTABLE PARALLEL SAFE COST 10000 ROWS 6 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_sampling_plan';

CREATE OR REPLACE FUNCTION dggs_sampling_plan(
    field geometry, zones dggs_layer, performance dggs_layer, elevation dggs_layer = NULL, per_zone int = 1,
    headland float8 = 30, previous geometry = NULL, avoid geometry = NULL, start geometry = NULL
)
RETURNS TABLE (stop int, zone int, geom geometry, walk float8, note text)
IMMUTABLE PARALLEL SAFE ROWS 6 LANGUAGE sql
BEGIN ATOMIC
    SELECT s.stop, s.zone, ST_GeomFromEWKB(s.geom), s.walk, s.note
    FROM _dggs_sampling_plan(
        _dggs_wkb(field), zones, performance, elevation, per_zone, headland, _dggs_wkb(previous), _dggs_wkb(avoid),
        _dggs_wkb(start)
    ) AS s;
END;

COMMENT ON FUNCTION dggs_sampling_plan(geometry, dggs_layer, dggs_layer, dggs_layer, int, float8, geometry, geometry, geometry) IS
    'Soil sampling sites in every zone, in the order of a short walk. walk is the metres from the stop before. '
    'The note tells where the spacing or the headland had to be eased, or why a site is missing.';

CREATE OR REPLACE FUNCTION _dggs_select_sites(
    field bytea, performance dggs_layer, elevation dggs_layer, zones dggs_layer, zone_count int,
    headland float8, spacing float8, previous bytea, avoid bytea, weights float8[], quantile float8
)
RETURNS TABLE (
    zone int, rank int, cell dggs_cell, error float8, performance_gap float8, zone_distance float8,
    previous_distance float8, slope float8, note text
)
IMMUTABLE PARALLEL SAFE COST 10000 ROWS 6 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_select_sites';

COMMENT ON FUNCTION dggs_select_sites(geometry, dggs_layer, dggs_layer, dggs_layer, int, float8, float8, geometry, geometry, float8[], float8) IS
    'The best soil sampling site in each zone of a field. A zone without a feasible cell has a note instead. '
    'dggs_sampling_plan serves every zone.';

CREATE OR REPLACE FUNCTION _dggs_site_scores(
    field bytea, performance dggs_layer, elevation dggs_layer, zones dggs_layer, zone_count int,
    headland float8, spacing float8, previous bytea, avoid bytea, weights float8[], quantile float8
)
RETURNS TABLE (
    cell dggs_cell, zone int, error float8, performance_gap float8, zone_distance float8,
    previous_distance float8, slope float8, excluded text
)
IMMUTABLE PARALLEL SAFE COST 10000 ROWS 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_site_scores';

CREATE OR REPLACE FUNCTION _dggs_site_report(
    field bytea, performance dggs_layer, elevation dggs_layer, zones dggs_layer, zone_count int,
    headland float8, spacing float8, previous bytea, avoid bytea, weights float8[], quantile float8
)
RETURNS TABLE (
    zone int, objective text, at_site float8, mean float8, improvement float8, best float8, min float8,
    max float8
)
IMMUTABLE PARALLEL SAFE COST 10000 ROWS 18 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_site_report';

CREATE OR REPLACE FUNCTION _dggs_best_site_step(
    state internal, cell dggs_cell, objectives float8[], weights float8[], maximize boolean[]
)
RETURNS internal
IMMUTABLE PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_best_site_step';

CREATE OR REPLACE FUNCTION _dggs_best_site_combine(state internal, other internal) RETURNS internal
IMMUTABLE PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_best_site_combine';

CREATE OR REPLACE AGGREGATE dggs_best_site(cell dggs_cell, objectives float8[], weights float8[], maximize boolean[]) (
    SFUNC = _dggs_best_site_step, STYPE = internal, FINALFUNC = _dggs_best_site_final,
    COMBINEFUNC = _dggs_best_site_combine, SERIALFUNC = _dggs_best_site_serialize,
    DESERIALFUNC = _dggs_best_site_deserialize,
    SSPACE = 262144, PARALLEL = SAFE
);

CREATE OR REPLACE FUNCTION _dggs_yield_map(
    track bytea, swath float8, reading text, field bytea, resolution int, delay float8, harvested float8, grid text
)
RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE COST 100000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_yield_map';

CREATE OR REPLACE FUNCTION dggs_yield_map(
    track geometry, swath float8, field geometry = NULL, resolution int = NULL, reading text = 'yield',
    delay float8 = NULL, harvested float8 = NULL, grid text = 'disdyakis'
)
RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN _dggs_yield_map(_dggs_wkb(track), swath, reading, _dggs_wkb(field), resolution, delay, harvested, grid);

COMMENT ON FUNCTION dggs_yield_map(geometry, float8, geometry, int, text, float8, float8, text) IS
    'A map from a combine''s raw log, cleaned as by dggs_clean_yield. harvested is the weighed total in tonnes, to '
    'which a map in t/ha is scaled.';

CREATE OR REPLACE FUNCTION _dggs_clean_yield(track bytea, swath float8, reading text, field bytea, delay float8, skip text[])
RETURNS TABLE (seq int, geom bytea, value float8, pass int, removed text)
IMMUTABLE PARALLEL SAFE COST 100000 ROWS 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_clean_yield';

CREATE OR REPLACE FUNCTION dggs_clean_yield(
    track geometry, swath float8, field geometry = NULL, reading text = 'yield', delay float8 = NULL,
    skip text[] = NULL
)
RETURNS TABLE (seq int, geom geometry, value float8, pass int, removed text)
IMMUTABLE PARALLEL SAFE ROWS 10000 LANGUAGE sql
BEGIN ATOMIC
    SELECT c.seq, ST_GeomFromEWKB(c.geom), c.value, c.pass, c.removed
    FROM _dggs_clean_yield(_dggs_wkb(track), swath, reading, _dggs_wkb(field), delay, skip) AS c;
END;

COMMENT ON FUNCTION dggs_clean_yield(geometry, float8, geometry, text, float8, text[]) IS
    'Each reading with the yield of its place, and the first filter that drops it. The track''s Z is a ''yield'' in '
    'any unit or a ''flow'' in kg/s, and its M the time in seconds. swath is in metres, and a NULL delay is estimated.';

CREATE OR REPLACE FUNCTION _dggs_flow_delay(bytea, float8, text, OUT delay float8, OUT before float8, OUT after float8)
IMMUTABLE PARALLEL SAFE COST 100000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_flow_delay';

CREATE OR REPLACE FUNCTION dggs_flow_delay(
    track geometry, swath float8, reading text = 'yield', OUT delay float8, OUT before float8, OUT after float8
)
IMMUTABLE PARALLEL SAFE LANGUAGE sql
BEGIN ATOMIC
    SELECT * FROM _dggs_flow_delay(_dggs_wkb(track), swath, reading);
END;

COMMENT ON FUNCTION dggs_flow_delay(geometry, float8, text) IS
    'The seconds that grain takes to the sensor, and the correlation of neighbouring passes before and after '
    'removing that.';

CREATE OR REPLACE FUNCTION dggs_dry_weight(wet float8, moisture float8, standard float8) RETURNS float8
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_dry_weight';

COMMENT ON FUNCTION dggs_dry_weight(float8, float8, float8) IS
    'A weight, flow or yield at the standard moisture. Both moistures are in percent.';

CREATE OR REPLACE FUNCTION dggs_crops() RETURNS TABLE (crop text, standard_moisture float8, bushel_kg float8)
IMMUTABLE PARALLEL SAFE ROWS 8 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_crops';

COMMENT ON FUNCTION dggs_crops() IS
    'The standard moisture in percent and the kilograms of a bushel, as usual in the United States.';

CREATE OR REPLACE FUNCTION _dggs_prescription(
    rates dggs_layer, field bytea, step float8, min_rate float8, max_rate float8, total float8, min_area float8,
    min_width float8, max_polygons int
)
RETURNS TABLE (rate float8, area float8, geom bytea)
IMMUTABLE PARALLEL SAFE COST 100000 ROWS 20 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_prescription';

CREATE OR REPLACE FUNCTION dggs_prescription(
    rates dggs_layer, field geometry, step float8 = NULL, min_rate float8 = NULL, max_rate float8 = NULL,
    total float8 = NULL, min_area float8 = NULL, min_width float8 = NULL, max_polygons int = NULL
)
RETURNS TABLE (rate float8, area float8, amount float8, geom geometry)
IMMUTABLE PARALLEL SAFE ROWS 20 LANGUAGE sql
BEGIN ATOMIC
    SELECT p.rate, p.area, p.rate * p.area / 10000, ST_GeomFromEWKB(p.geom)
    FROM _dggs_prescription(
        rates, _dggs_wkb(field), step, min_rate, max_rate, total, min_area, min_width, max_polygons
    ) AS p;
END;

COMMENT ON FUNCTION dggs_prescription(dggs_layer, geometry, float8, float8, float8, float8, float8, float8, int) IS
    'Polygons that fill the field and that a machine can follow, from the wanted rates for a hectare. Their rates '
    'are multiples of step, and their amounts add up to those of the wanted rates, or to total. area is in m2.';

CREATE OR REPLACE FUNCTION _dggs_as_isoxml(
    zones bytea[], rates float8[], unit text, product text, field_name text, cell_size float8, default_rate float8
)
RETURNS bytea
IMMUTABLE PARALLEL SAFE COST 100000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_as_isoxml';

CREATE OR REPLACE FUNCTION dggs_as_isoxml(
    zones geometry[], rates float8[], unit text, product text = NULL, field_name text = NULL,
    cell_size float8 = NULL, default_rate float8 = NULL
)
RETURNS bytea
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN _dggs_as_isoxml(
    CASE WHEN zones IS NOT NULL THEN
        ARRAY(SELECT _dggs_wkb(zone) FROM unnest(zones) WITH ORDINALITY AS z (zone, n) ORDER BY n)
    END,
    rates, unit, product, field_name, cell_size, default_rate
);

COMMENT ON FUNCTION dggs_as_isoxml(geometry[], float8[], text, text, text, float8, float8) IS
    'A zipped ISOXML task with a grid of the zones'' rates. The unit is ''kg/ha'', ''t/ha'', ''lb/ac'', ''l/ha'', '
    '''gal/ac'', ''seeds/ha'' or ''seeds/ac''. cell_size is in metres.';

CREATE OR REPLACE FUNCTION _dggs_may_read(tiles regclass) RETURNS boolean
STABLE PARALLEL SAFE STRICT LANGUAGE sql
RETURN has_table_privilege(tiles, 'SELECT') AND (
    SELECT has_schema_privilege(relnamespace, 'USAGE') AND NOT relrowsecurity FROM pg_class WHERE oid = tiles
);

CREATE OR REPLACE FUNCTION _dggs_quantize_given(
    rasters raster[], tiles regclass, raster_column name, band int, resolution int, grid text, method text,
    region bytea, void_edges boolean
)
RETURNS TABLE (cell dggs_cell, value float8)
STABLE PARALLEL RESTRICTED COST 10000 ROWS 100000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_quantize_given';

CREATE OR REPLACE FUNCTION _dggs_published_quantize(
    rasters raster[], tiles regclass, raster_column name, resolution int = NULL, grid text = 'disdyakis',
    method text = 'bilinear', band int = 1, region geometry = NULL, void_edges boolean = false
)
RETURNS TABLE (cell dggs_cell, value float8)
STABLE PARALLEL RESTRICTED ROWS 100000 LANGUAGE sql
BEGIN ATOMIC
    SELECT * FROM _dggs_quantize_given(
        rasters, tiles, raster_column, band, resolution, grid, method, _dggs_wkb(region), void_edges
    );
END;

CREATE OR REPLACE FUNCTION _dggs_published_quantize(
    rasters raster[], tiles regclass, raster_column name, resolution text, grid text = 'disdyakis',
    method text = 'bilinear', band int = 1, region geometry = NULL, void_edges boolean = false
)
RETURNS TABLE (cell dggs_cell, value float8)
STABLE PARALLEL RESTRICTED ROWS 100000 LANGUAGE sql
BEGIN ATOMIC
    SELECT * FROM _dggs_published_quantize(
        rasters, tiles, raster_column, resolution::int, grid, method, band, region, void_edges
    );
END;

CREATE OR REPLACE FUNCTION _dggs_quantize_given_tiles(
    rasters raster[], tiles regclass, raster_column name, band int, resolution int, grid text, method text,
    region bytea, void_edges boolean, tile_resolution int
)
RETURNS TABLE (tile dggs_cell, layer dggs_layer)
STABLE PARALLEL RESTRICTED COST 10000 ROWS 100 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_quantize_given_tiles';

CREATE OR REPLACE FUNCTION _dggs_published_quantize_tiles(
    rasters raster[], tiles regclass, raster_column name, tile_resolution int, resolution int = NULL,
    grid text = 'disdyakis', method text = 'bilinear', band int = 1, region geometry = NULL,
    void_edges boolean = false
)
RETURNS TABLE (tile dggs_cell, layer dggs_layer)
STABLE PARALLEL RESTRICTED ROWS 100 LANGUAGE sql
BEGIN ATOMIC
    SELECT * FROM _dggs_quantize_given_tiles(
        rasters, tiles, raster_column, band, resolution, grid, method, _dggs_wkb(region), void_edges, tile_resolution
    );
END;

CREATE OR REPLACE FUNCTION _dggs_with_bound_tables(probe regclass) RETURNS text
STABLE PARALLEL RESTRICTED STRICT LANGUAGE plpgsql AS $$
DECLARE
    literal CONSTANT text = $re$'((?:[^']|'')*)'$re$;
    query text = rtrim(pg_get_viewdef(probe), ';');
    call text[];
    tiles regclass;
    raster_column name;
BEGIN
    FOR call IN SELECT DISTINCT regexp_matches(query, format(
        '(\mdggs_(quantize(?:_tiles)?)\((?:tiles => )?%1$s::(?:text|regclass), (?:raster_column => )?%1$s::name)', literal
    ), 'g') LOOP
        tiles = replace(call[3], '''''', '''');
        raster_column = replace(call[4], '''''', '''');
        query = replace(query, call[1], format(
            '_dggs_published_%1$s(CASE WHEN NOT %2$s._dggs_may_read(%3$L) THEN ARRAY(SELECT t.%4$I FROM %3$s AS t) END, '
            '%3$L::regclass, %4$L::name',
            call[2], (SELECT extnamespace::regnamespace FROM pg_catalog.pg_extension WHERE extname = 'dggs'),
            tiles, raster_column));
    END LOOP;
    -- Where named arguments come in another order, only the name is bound.
    RETURN regexp_replace(query, format('(\mdggs_quantize\(.*\mtiles => %s)::text', literal), '\1::regclass::text', 'gn');
END
$$;

CREATE OR REPLACE FUNCTION dggs_publish(name text, query text, materialized boolean = false, style text = NULL)
RETURNS regclass
VOLATILE PARALLEL UNSAFE LANGUAGE plpgsql AS $$
DECLARE
    postgis CONSTANT regnamespace = (SELECT extnamespace FROM pg_catalog.pg_extension WHERE extname = 'postgis');
    body text = rtrim(query, E'; \t\r\n');
    parts text[];
    target text;
    columns text;
    probe refcursor;
BEGIN
    IF name IS NULL OR query IS NULL THEN
        RETURN NULL;
    END IF;
    BEGIN
        parts = parse_ident(name);
    EXCEPTION WHEN invalid_parameter_value THEN
        parts = ARRAY[name];
    END;
    IF cardinality(parts) > 2 OR parts[1] = '' THEN
        RAISE invalid_name USING MESSAGE = format('"%s" is not a name for a view', name), HINT = 'Use name or schema.name.';
    END IF;
    target = concat_ws('.', quote_ident(parts[1]), quote_ident(parts[2]));

    -- Only one whole statement opens as a cursor, so the query cannot break out of the view. It is not run.
    BEGIN
        OPEN probe NO SCROLL FOR EXECUTE body;
        CLOSE probe;
        EXECUTE format(E'CREATE VIEW %s AS SELECT * FROM (\n%s\n) AS q', target, body);
    EXCEPTION
        WHEN invalid_cursor_definition THEN
            RAISE invalid_parameter_value USING MESSAGE = 'the query must be a single SELECT',
                HINT = 'Pass one query that returns a column named cell.';
        WHEN duplicate_table THEN
            RAISE duplicate_table USING MESSAGE = format('%s already exists', target),
                HINT = 'Drop it first, or choose another name.';
    END;
    IF cardinality(parts) = 1 THEN
        target = format('%I.%s', current_schema, target);
    END IF;
    IF NOT EXISTS (
        SELECT FROM pg_catalog.pg_attribute
        WHERE attrelid = target::regclass AND attname = 'cell' AND atttypid = pg_typeof(NULL::@extschema@.dggs_cell)
    ) THEN
        RAISE undefined_column USING MESSAGE = 'the query returns no column named cell of type dggs_cell',
            HINT = 'Name the column of cells with AS cell.';
    END IF;
    columns = @extschema@._dggs_published_columns(target::regclass, postgis);
    body = @extschema@._dggs_with_bound_tables(target::regclass);
    EXECUTE format('DROP VIEW %s', target);

    EXECUTE format(
        E'CREATE %1$s VIEW %2$s AS SELECT q.cell::bigint AS id, '
        '%3$s.st_multi(%4$s.dggs_boundary(q.cell))::%3$s.geometry(MultiPolygon, 4326) AS geom, %5$s '
        'FROM (\n%6$s\n) AS q WHERE q.cell IS NOT NULL',
        CASE WHEN materialized THEN 'MATERIALIZED' END, target, postgis,
        (SELECT extnamespace::regnamespace FROM pg_catalog.pg_extension WHERE extname = 'dggs'), columns, body);
    IF materialized THEN
        BEGIN
            EXECUTE format('CREATE UNIQUE INDEX ON %s (id)', target);
        EXCEPTION WHEN unique_violation THEN
            RAISE unique_violation USING MESSAGE = 'the query returns a cell more than once',
                HINT = 'QGIS needs one row for each cell. Combine the rows with GROUP BY cell.';
        END;
        EXECUTE format('CREATE INDEX ON %1$s USING gist (geom); ANALYZE %1$s', target);
    END IF;
    PERFORM @extschema@.dggs_set_style(target::regclass, style);
    RETURN target::regclass;
END
$$;

DO $$
DECLARE
    helper regprocedure;
BEGIN
    FOR helper IN
        SELECT p.oid
        FROM pg_proc AS p
        JOIN pg_depend AS d ON d.classid = 'pg_proc'::regclass AND d.objid = p.oid AND d.deptype = 'e'
        JOIN pg_extension AS e ON e.oid = d.refobjid
        WHERE e.extname = 'dggs' AND starts_with(p.proname, '_')
    LOOP
        EXECUTE format('COMMENT ON FUNCTION %s IS %L', helper, 'Internal to dggs. It may change in any release.');
    END LOOP;
END
$$;
