-- The cell type.

CREATE TYPE dggs_cell;

CREATE FUNCTION _dggs_cell_in(cstring) RETURNS dggs_cell
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_cell_in';

CREATE FUNCTION _dggs_cell_out(dggs_cell) RETURNS cstring
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_cell_out';

CREATE FUNCTION _dggs_cell_recv(internal) RETURNS dggs_cell
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_cell_recv';

CREATE FUNCTION _dggs_cell_send(dggs_cell) RETURNS bytea
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE internal AS 'int8send';

CREATE TYPE dggs_cell (
    INPUT = _dggs_cell_in, OUTPUT = _dggs_cell_out, RECEIVE = _dggs_cell_recv, SEND = _dggs_cell_send,
    LIKE = bigint
);
COMMENT ON TYPE dggs_cell IS 'One cell of any grid, in 8 bytes. A cell sorts just before its descendants.';

CREATE FUNCTION _dggs_cell_from_bigint(bigint) RETURNS dggs_cell
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_cell_from_bigint';

CREATE CAST (bigint AS dggs_cell) WITH FUNCTION _dggs_cell_from_bigint(bigint);
COMMENT ON CAST (bigint AS dggs_cell) IS 'The cell of a number that came from one.';
CREATE CAST (dggs_cell AS bigint) WITHOUT FUNCTION;
COMMENT ON CAST (dggs_cell AS bigint) IS 'A positive number that sorts as the cell does.';

-- A cell compares and hashes as the bigint that it is.
CREATE FUNCTION _dggs_cell_eq(dggs_cell, dggs_cell) RETURNS boolean
IMMUTABLE PARALLEL SAFE STRICT LEAKPROOF LANGUAGE internal AS 'int8eq';

CREATE FUNCTION _dggs_cell_ne(dggs_cell, dggs_cell) RETURNS boolean
IMMUTABLE PARALLEL SAFE STRICT LEAKPROOF LANGUAGE internal AS 'int8ne';

CREATE FUNCTION _dggs_cell_lt(dggs_cell, dggs_cell) RETURNS boolean
IMMUTABLE PARALLEL SAFE STRICT LEAKPROOF LANGUAGE internal AS 'int8lt';

CREATE FUNCTION _dggs_cell_le(dggs_cell, dggs_cell) RETURNS boolean
IMMUTABLE PARALLEL SAFE STRICT LEAKPROOF LANGUAGE internal AS 'int8le';

CREATE FUNCTION _dggs_cell_gt(dggs_cell, dggs_cell) RETURNS boolean
IMMUTABLE PARALLEL SAFE STRICT LEAKPROOF LANGUAGE internal AS 'int8gt';

CREATE FUNCTION _dggs_cell_ge(dggs_cell, dggs_cell) RETURNS boolean
IMMUTABLE PARALLEL SAFE STRICT LEAKPROOF LANGUAGE internal AS 'int8ge';

CREATE FUNCTION _dggs_cell_cmp(dggs_cell, dggs_cell) RETURNS int
IMMUTABLE PARALLEL SAFE STRICT LEAKPROOF LANGUAGE internal AS 'btint8cmp';

CREATE FUNCTION _dggs_cell_sortsupport(internal) RETURNS void
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE internal AS 'btint8sortsupport';

CREATE FUNCTION _dggs_cell_hash(dggs_cell) RETURNS int
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE internal AS 'hashint8';

CREATE FUNCTION _dggs_cell_hash_extended(dggs_cell, bigint) RETURNS bigint
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE internal AS 'hashint8extended';

CREATE OPERATOR = (
    LEFTARG = dggs_cell, RIGHTARG = dggs_cell, FUNCTION = _dggs_cell_eq,
    COMMUTATOR = =, NEGATOR = <>, RESTRICT = eqsel, JOIN = eqjoinsel, HASHES, MERGES
);
COMMENT ON OPERATOR = (dggs_cell, dggs_cell) IS 'Whether two cells are the same.';
CREATE OPERATOR <> (
    LEFTARG = dggs_cell, RIGHTARG = dggs_cell, FUNCTION = _dggs_cell_ne,
    COMMUTATOR = <>, NEGATOR = =, RESTRICT = neqsel, JOIN = neqjoinsel
);
COMMENT ON OPERATOR <> (dggs_cell, dggs_cell) IS 'Whether two cells differ.';
CREATE OPERATOR < (
    LEFTARG = dggs_cell, RIGHTARG = dggs_cell, FUNCTION = _dggs_cell_lt,
    COMMUTATOR = >, NEGATOR = >=, RESTRICT = scalarltsel, JOIN = scalarltjoinsel
);
COMMENT ON OPERATOR < (dggs_cell, dggs_cell) IS 'Sorts before.';
CREATE OPERATOR <= (
    LEFTARG = dggs_cell, RIGHTARG = dggs_cell, FUNCTION = _dggs_cell_le,
    COMMUTATOR = >=, NEGATOR = >, RESTRICT = scalarlesel, JOIN = scalarlejoinsel
);
COMMENT ON OPERATOR <= (dggs_cell, dggs_cell) IS 'Sorts before, or is equal.';
CREATE OPERATOR > (
    LEFTARG = dggs_cell, RIGHTARG = dggs_cell, FUNCTION = _dggs_cell_gt,
    COMMUTATOR = <, NEGATOR = <=, RESTRICT = scalargtsel, JOIN = scalargtjoinsel
);
COMMENT ON OPERATOR > (dggs_cell, dggs_cell) IS 'Sorts after.';
CREATE OPERATOR >= (
    LEFTARG = dggs_cell, RIGHTARG = dggs_cell, FUNCTION = _dggs_cell_ge,
    COMMUTATOR = <=, NEGATOR = <, RESTRICT = scalargesel, JOIN = scalargejoinsel
);
COMMENT ON OPERATOR >= (dggs_cell, dggs_cell) IS 'Sorts after, or is equal.';

CREATE OPERATOR CLASS dggs_cell_ops DEFAULT FOR TYPE dggs_cell USING btree AS
    OPERATOR 1 <, OPERATOR 2 <=, OPERATOR 3 =, OPERATOR 4 >=, OPERATOR 5 >,
    FUNCTION 1 _dggs_cell_cmp(dggs_cell, dggs_cell),
    FUNCTION 2 _dggs_cell_sortsupport(internal),
    FUNCTION 4 btequalimage(oid);
COMMENT ON OPERATOR CLASS dggs_cell_ops USING btree IS 'Sorts cells, and answers containment.';

CREATE OPERATOR CLASS dggs_cell_ops DEFAULT FOR TYPE dggs_cell USING hash AS
    OPERATOR 1 =,
    FUNCTION 1 _dggs_cell_hash(dggs_cell),
    FUNCTION 2 _dggs_cell_hash_extended(dggs_cell, bigint);
COMMENT ON OPERATOR CLASS dggs_cell_ops USING hash IS 'Hashes cells.';

CREATE OPERATOR CLASS dggs_cell_minmax_ops DEFAULT FOR TYPE dggs_cell USING brin AS
    OPERATOR 1 <, OPERATOR 2 <=, OPERATOR 3 =, OPERATOR 4 >=, OPERATOR 5 >,
    FUNCTION 1 brin_minmax_opcinfo(internal),
    FUNCTION 2 brin_minmax_add_value(internal, internal, internal, internal),
    FUNCTION 3 brin_minmax_consistent(internal, internal, internal),
    FUNCTION 4 brin_minmax_union(internal, internal, internal);
COMMENT ON OPERATOR CLASS dggs_cell_minmax_ops USING brin IS 'Answers containment on tables kept in cell order.';

CREATE FUNCTION dggs_range_min(cell dggs_cell) RETURNS dggs_cell
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE sql
RETURN cell;
COMMENT ON FUNCTION dggs_range_min(dggs_cell) IS
    'The first cell, in sort order, among a cell and its descendants: the cell itself.';

CREATE FUNCTION dggs_range_max(cell dggs_cell) RETURNS dggs_cell
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_range_max';
COMMENT ON FUNCTION dggs_range_max(dggs_cell) IS
    'The last cell, in sort order, among a cell and its descendants.';

CREATE FUNCTION _dggs_cell_least(dggs_cell, dggs_cell) RETURNS dggs_cell
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE internal AS 'int8smaller';

CREATE AGGREGATE min(cell dggs_cell) (
    SFUNC = _dggs_cell_least, STYPE = dggs_cell, COMBINEFUNC = _dggs_cell_least, SORTOP = <, PARALLEL = SAFE
);
COMMENT ON AGGREGATE min(dggs_cell) IS 'The first cell in sort order.';

CREATE FUNCTION _dggs_cell_greatest(dggs_cell, dggs_cell) RETURNS dggs_cell
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE internal AS 'int8larger';

CREATE AGGREGATE max(cell dggs_cell) (
    SFUNC = _dggs_cell_greatest, STYPE = dggs_cell, COMBINEFUNC = _dggs_cell_greatest, SORTOP = >, PARALLEL = SAFE
);
COMMENT ON AGGREGATE max(dggs_cell) IS 'The last cell in sort order.';

-- The planner builds index conditions from these two, in src/pg/planner/.
CREATE FUNCTION _dggs_lineage(cell dggs_cell) RETURNS dggs_cell[]
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_lineage';

CREATE FUNCTION _dggs_range_bound(ancestors dggs_cell[], ranges int, bound int) RETURNS dggs_cell
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_range_bound';

CREATE FUNCTION _dggs_contains_share(root internal, operator oid, operands internal, table_number int)
RETURNS float8
STABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_contains_share';

CREATE FUNCTION _dggs_contains_join_share(
    root internal, operator oid, operands internal, join_type int2, details internal
)
RETURNS float8
STABLE PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_contains_join_share';

CREATE FUNCTION _dggs_within_share(root internal, operator oid, operands internal, table_number int)
RETURNS float8
STABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_within_share';

CREATE FUNCTION _dggs_within_join_share(
    root internal, operator oid, operands internal, join_type int2, details internal
)
RETURNS float8
STABLE PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_within_join_share';

-- The support functions let these three use indexes and prune partitions.
CREATE FUNCTION _dggs_contains_support(internal) RETURNS internal
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_contains_support';

CREATE FUNCTION _dggs_contains(a dggs_cell, b dggs_cell) RETURNS boolean
IMMUTABLE PARALLEL SAFE STRICT LEAKPROOF SUPPORT _dggs_contains_support LANGUAGE c
AS 'MODULE_PATHNAME', 'dggs_contains';

CREATE FUNCTION _dggs_within_support(internal) RETURNS internal
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_within_support';

CREATE FUNCTION _dggs_within(a dggs_cell, b dggs_cell) RETURNS boolean
IMMUTABLE PARALLEL SAFE STRICT LEAKPROOF SUPPORT _dggs_within_support LANGUAGE c
AS 'MODULE_PATHNAME', 'dggs_within';

CREATE FUNCTION _dggs_overlaps_support(internal) RETURNS internal
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_overlaps_support';

CREATE FUNCTION _dggs_overlaps(a dggs_cell, b dggs_cell) RETURNS boolean
IMMUTABLE PARALLEL SAFE STRICT LEAKPROOF SUPPORT _dggs_overlaps_support LANGUAGE c
AS 'MODULE_PATHNAME', 'dggs_overlaps';

CREATE FUNCTION _dggs_adjacent(a dggs_cell, b dggs_cell) RETURNS boolean
IMMUTABLE PARALLEL SAFE STRICT COST 10 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_adjacent';

CREATE FUNCTION _dggs_cell_distance(a dggs_cell, b dggs_cell) RETURNS float8
IMMUTABLE PARALLEL SAFE STRICT COST 10 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_cell_distance';

CREATE OPERATOR @> (
    LEFTARG = dggs_cell, RIGHTARG = dggs_cell, FUNCTION = _dggs_contains,
    COMMUTATOR = <@, RESTRICT = _dggs_contains_share, JOIN = _dggs_contains_join_share
);
COMMENT ON OPERATOR @> (dggs_cell, dggs_cell) IS 'Is an ancestor of, or is.';
CREATE OPERATOR <@ (
    LEFTARG = dggs_cell, RIGHTARG = dggs_cell, FUNCTION = _dggs_within,
    COMMUTATOR = @>, RESTRICT = _dggs_within_share, JOIN = _dggs_within_join_share
);
COMMENT ON OPERATOR <@ (dggs_cell, dggs_cell) IS 'Is a descendant of, or is.';
CREATE OPERATOR && (
    LEFTARG = dggs_cell, RIGHTARG = dggs_cell, FUNCTION = _dggs_overlaps,
    COMMUTATOR = &&, RESTRICT = contsel, JOIN = contjoinsel
);
COMMENT ON OPERATOR && (dggs_cell, dggs_cell) IS 'Is an ancestor or a descendant of, or is.';
CREATE OPERATOR -|- (
    LEFTARG = dggs_cell, RIGHTARG = dggs_cell, FUNCTION = _dggs_adjacent,
    COMMUTATOR = -|-, RESTRICT = contsel, JOIN = contjoinsel
);
COMMENT ON OPERATOR -|- (dggs_cell, dggs_cell) IS 'Shares a side with.';
CREATE OPERATOR <-> (
    LEFTARG = dggs_cell, RIGHTARG = dggs_cell, FUNCTION = _dggs_cell_distance,
    COMMUTATOR = <->
);
COMMENT ON OPERATOR <-> (dggs_cell, dggs_cell) IS 'Metres between the centres, on WGS84.';
-- Grids and cells.
--
-- Geometry reaches Rust as bytes, through thin wrappers. Their bodies bind when they are created, so they
-- work with any search_path. A wrapper is not STRICT, since PostgreSQL would then not inline it, and would
-- store every row twice. The Rust side treats NULL for it.

CREATE FUNCTION _dggs_straighten_empty_curves(bytea) RETURNS bytea
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_straighten_empty_curves';

-- SRID 0 passes through, for Rust to refuse with a hint.
CREATE FUNCTION _dggs_wkb(geom geometry) RETURNS bytea
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN ST_AsEWKB(CASE
    WHEN ST_SRID(geom) = 0 THEN geom
    WHEN ST_GeometryType(geom) IN (
        'ST_Point', 'ST_Polygon', 'ST_MultiPolygon', 'ST_MultiPoint', 'ST_LineString', 'ST_MultiLineString'
    ) THEN ST_Transform(geom, 4326)
    ELSE ST_Transform(ST_CurveToLine(ST_GeomFromEWKB(_dggs_straighten_empty_curves(ST_AsEWKB(geom)))), 4326)
END);

CREATE FUNCTION _dggs_cell(bytea, int, text) RETURNS dggs_cell
IMMUTABLE PARALLEL SAFE STRICT COST 10 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_cell';

CREATE FUNCTION dggs_cell(point geometry, resolution int, grid text = 'disdyakis') RETURNS dggs_cell
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN _dggs_cell(_dggs_wkb(point), resolution, grid);
COMMENT ON FUNCTION dggs_cell(geometry, int, text) IS 'The cell that holds a point.';

CREATE FUNCTION _dggs_center(dggs_cell) RETURNS bytea
IMMUTABLE PARALLEL SAFE STRICT COST 10 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_center';

CREATE FUNCTION dggs_center(cell dggs_cell) RETURNS geometry
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN ST_GeomFromEWKB(_dggs_center(cell));
COMMENT ON FUNCTION dggs_center(dggs_cell) IS 'The centre of a cell.';

CREATE FUNCTION _dggs_boundary(dggs_cell) RETURNS bytea
IMMUTABLE PARALLEL SAFE STRICT COST 100 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_boundary';

CREATE FUNCTION dggs_boundary(cell dggs_cell) RETURNS geometry
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN ST_GeomFromEWKB(_dggs_boundary(cell));
COMMENT ON FUNCTION dggs_boundary(dggs_cell) IS
    'The outline of a cell: a polygon, or a multipolygon where it is cut at 180 degrees.';

CREATE FUNCTION dggs_area(cell dggs_cell) RETURNS float8
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_area';
COMMENT ON FUNCTION dggs_area(dggs_cell) IS 'The area of a cell in square metres.';

CREATE FUNCTION dggs_resolution(cell dggs_cell) RETURNS int
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_resolution';
COMMENT ON FUNCTION dggs_resolution(dggs_cell) IS 'The resolution of a cell.';

CREATE FUNCTION dggs_grid(cell dggs_cell) RETURNS text
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_grid';
COMMENT ON FUNCTION dggs_grid(dggs_cell) IS 'The name of a cell''s grid.';

CREATE FUNCTION dggs_parent(cell dggs_cell) RETURNS dggs_cell
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_parent';
COMMENT ON FUNCTION dggs_parent(dggs_cell) IS 'The parent of a cell, or NULL at the coarsest resolution.';

CREATE FUNCTION dggs_parent(cell dggs_cell, resolution int) RETURNS dggs_cell
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_ancestor';
COMMENT ON FUNCTION dggs_parent(dggs_cell, int) IS 'The ancestor of a cell at a resolution.';

CREATE FUNCTION dggs_children(cell dggs_cell) RETURNS SETOF dggs_cell
IMMUTABLE PARALLEL SAFE STRICT ROWS 4 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_children';
COMMENT ON FUNCTION dggs_children(dggs_cell) IS 'The children of a cell, in order.';

CREATE FUNCTION _dggs_descendants_rows(internal) RETURNS internal
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_descendants_rows';

CREATE FUNCTION dggs_children(cell dggs_cell, resolution int) RETURNS SETOF dggs_cell
IMMUTABLE PARALLEL SAFE STRICT ROWS 256 SUPPORT _dggs_descendants_rows LANGUAGE c
AS 'MODULE_PATHNAME', 'dggs_descendants';
COMMENT ON FUNCTION dggs_children(dggs_cell, int) IS 'The descendants of a cell at a resolution, in order.';

CREATE FUNCTION dggs_neighbors(cell dggs_cell) RETURNS SETOF dggs_cell
IMMUTABLE PARALLEL SAFE STRICT ROWS 6 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_neighbors';
COMMENT ON FUNCTION dggs_neighbors(dggs_cell) IS 'The cells that share a side with a cell.';

CREATE FUNCTION _dggs_disk_rows(internal) RETURNS internal
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_disk_rows';

CREATE FUNCTION dggs_disk(cell dggs_cell, k int) RETURNS SETOF dggs_cell
IMMUTABLE PARALLEL SAFE STRICT ROWS 20 SUPPORT _dggs_disk_rows LANGUAGE c
AS 'MODULE_PATHNAME', 'dggs_disk';
COMMENT ON FUNCTION dggs_disk(dggs_cell, int) IS
    'The cells within k steps across sides, the cell itself included.';

CREATE FUNCTION dggs_overlapping_parents(cell dggs_cell) RETURNS SETOF dggs_cell
IMMUTABLE PARALLEL SAFE STRICT ROWS 2 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_overlapping_parents';
COMMENT ON FUNCTION dggs_overlapping_parents(dggs_cell) IS
    'The cells of the next coarser resolution that overlap a cell.';

CREATE FUNCTION dggs_overlapping_children(cell dggs_cell) RETURNS SETOF dggs_cell
IMMUTABLE PARALLEL SAFE STRICT ROWS 7 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_overlapping_children';
COMMENT ON FUNCTION dggs_overlapping_children(dggs_cell) IS
    'The cells of the next finer resolution that overlap a cell.';

CREATE FUNCTION dggs_to_id(cell dggs_cell) RETURNS text
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_to_id';
COMMENT ON FUNCTION dggs_to_id(dggs_cell) IS 'The id by which other software knows a cell.';

CREATE FUNCTION dggs_from_id(id text, grid text = 'disdyakis', resolution int = NULL) RETURNS dggs_cell
IMMUTABLE PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_from_id';
COMMENT ON FUNCTION dggs_from_id(text, text, int) IS
    'The cell of a native id. DGGRID''s sequence numbers need their resolution.';

CREATE FUNCTION _dggs_cover_rows(internal) RETURNS internal
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_cover_rows';

CREATE FUNCTION _dggs_cover(geom bytea, resolution int, grid text, mode text) RETURNS SETOF dggs_cell
IMMUTABLE PARALLEL SAFE STRICT COST 100 ROWS 10000 SUPPORT _dggs_cover_rows LANGUAGE c
AS 'MODULE_PATHNAME', 'dggs_cover';

CREATE FUNCTION dggs_cover(geom geometry, resolution int, grid text = 'disdyakis', mode text = 'center')
RETURNS SETOF dggs_cell
IMMUTABLE PARALLEL SAFE ROWS 10000 SUPPORT _dggs_cover_rows LANGUAGE sql
BEGIN ATOMIC
    SELECT * FROM _dggs_cover(_dggs_wkb(geom), resolution, grid, mode);
END;
COMMENT ON FUNCTION dggs_cover(geometry, int, text, text) IS
    'The cells of a geometry, in order: those whose ''center'' is in it, that ''overlap'' it, or that lie '
    '''within'' it.';

CREATE FUNCTION _dggs_cells_rows(internal) RETURNS internal
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_cells_rows';

CREATE FUNCTION dggs_cells(resolution int, grid text = 'disdyakis') RETURNS SETOF dggs_cell
IMMUTABLE PARALLEL SAFE STRICT ROWS 10000 SUPPORT _dggs_cells_rows LANGUAGE c
AS 'MODULE_PATHNAME', 'dggs_cells';
COMMENT ON FUNCTION dggs_cells(int, text) IS 'All the cells of a resolution, in order.';

CREATE FUNCTION _dggs_partition_bounds(region bytea, resolution int, parts int, grid text)
RETURNS TABLE (part int, from_cell dggs_cell, to_cell dggs_cell, cells bigint)
IMMUTABLE PARALLEL SAFE STRICT COST 10000 ROWS 10 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_partition_bounds';

CREATE FUNCTION dggs_partition_bounds(region geometry, resolution int, parts int, grid text = 'disdyakis')
RETURNS TABLE (part int, from_cell dggs_cell, to_cell dggs_cell, cells bigint)
IMMUTABLE PARALLEL SAFE ROWS 10 LANGUAGE sql
BEGIN ATOMIC
    SELECT * FROM _dggs_partition_bounds(_dggs_wkb(region), resolution, parts, grid);
END;
COMMENT ON FUNCTION dggs_partition_bounds(geometry, int, int, text) IS
    'Ranges, each from from_cell to just before to_cell, that share a region''s cells evenly. The outer two '
    'reach the ends of the grid.';

CREATE FUNCTION dggs_compact(cells dggs_cell[]) RETURNS SETOF dggs_cell
IMMUTABLE PARALLEL SAFE STRICT ROWS 100 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_compact';
COMMENT ON FUNCTION dggs_compact(dggs_cell[]) IS 'The fewest cells that have the same descendants as these.';

CREATE FUNCTION _dggs_uncompact_rows(internal) RETURNS internal
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_uncompact_rows';

CREATE FUNCTION dggs_uncompact(cells dggs_cell[], resolution int) RETURNS SETOF dggs_cell
IMMUTABLE PARALLEL SAFE STRICT ROWS 10000 SUPPORT _dggs_uncompact_rows LANGUAGE c
AS 'MODULE_PATHNAME', 'dggs_uncompact';
COMMENT ON FUNCTION dggs_uncompact(dggs_cell[], int) IS
    'The descendants of these cells at a resolution, each once.';

CREATE FUNCTION dggs_resolution_for(area float8, grid text = 'disdyakis') RETURNS int
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_resolution_for';
COMMENT ON FUNCTION dggs_resolution_for(float8, text) IS
    'The coarsest resolution whose cells are no larger than an area in square metres, or else the finest.';

CREATE FUNCTION dggs_resolutions(grid text = 'disdyakis')
RETURNS TABLE (resolution int, cells bigint, area float8, spacing float8)
IMMUTABLE PARALLEL SAFE STRICT ROWS 26 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_resolutions';
COMMENT ON FUNCTION dggs_resolutions(text) IS
    'A grid''s resolutions, each with its count of cells, their area and the metres between their centres.';

-- The PostGIS functions that Rust calls, bound here as the wrappers bind theirs.
CREATE FUNCTION _dggs_postgis() RETURNS oid[]
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN ARRAY[
    'ST_GeomFromEWKB(bytea)'::regprocedure,
    'ST_Transform(geometry, integer)'::regprocedure,
    'ST_AsBinary(geometry)'::regprocedure
]::oid[];
-- Layers.

CREATE TYPE dggs_layer;

CREATE FUNCTION _dggs_layer_in(cstring) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_layer_in';

CREATE FUNCTION _dggs_layer_out(dggs_layer) RETURNS cstring
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_layer_out';

CREATE FUNCTION _dggs_layer_recv(internal) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_layer_recv';

CREATE FUNCTION _dggs_layer_send(dggs_layer) RETURNS bytea
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE internal AS 'byteasend';

-- Measured values hardly compress, and trying would take longer than most analyses.
CREATE TYPE dggs_layer (
    INPUT = _dggs_layer_in, OUTPUT = _dggs_layer_out, RECEIVE = _dggs_layer_recv, SEND = _dggs_layer_send,
    INTERNALLENGTH = VARIABLE, STORAGE = external
);
COMMENT ON TYPE dggs_layer IS 'A whole map: one number for each of a set of cells of one grid and resolution.';

CREATE FUNCTION _dggs_layer_step(internal, dggs_cell, float8) RETURNS internal
IMMUTABLE PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_layer_step';

CREATE FUNCTION _dggs_layer_combine(state internal, other internal) RETURNS internal
IMMUTABLE PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_layer_combine';

-- Only a parallel plan serializes, so that step carries the cost of starting one.
CREATE FUNCTION _dggs_serialize_support(internal) RETURNS internal
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_serialize_support';

CREATE FUNCTION _dggs_layer_serialize(internal) RETURNS bytea
IMMUTABLE PARALLEL SAFE STRICT SUPPORT _dggs_serialize_support LANGUAGE c
AS 'MODULE_PATHNAME', 'dggs_layer_serialize';

CREATE FUNCTION _dggs_layer_deserialize(bytea, internal) RETURNS internal
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_layer_deserialize';

CREATE FUNCTION _dggs_layer_final(internal) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_layer_final';

-- SSPACE is that of a usual field. It keeps a hash aggregate from starting too many groups at once.
CREATE AGGREGATE dggs_layer_agg(cell dggs_cell, value float8) (
    SFUNC = _dggs_layer_step, FINALFUNC = _dggs_layer_final, STYPE = internal, COMBINEFUNC = _dggs_layer_combine,
    SERIALFUNC = _dggs_layer_serialize, DESERIALFUNC = _dggs_layer_deserialize,
    SSPACE = 262144, PARALLEL = SAFE
);
COMMENT ON AGGREGATE dggs_layer_agg(dggs_cell, float8) IS
    'A layer from rows. NULL and NaN are skipped, and a repeated cell is an error.';

-- The state of aggregates that gather whole layers.
CREATE FUNCTION _dggs_list_step(internal, dggs_layer) RETURNS internal
IMMUTABLE PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_list_step';

CREATE FUNCTION _dggs_list_combine(state internal, other internal) RETURNS internal
IMMUTABLE PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_list_combine';

CREATE FUNCTION _dggs_list_serialize(internal) RETURNS bytea
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_list_serialize';

CREATE FUNCTION _dggs_list_deserialize(bytea, internal) RETURNS internal
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_list_deserialize';

CREATE FUNCTION _dggs_unnest_rows(internal) RETURNS internal
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_unnest_rows';

CREATE FUNCTION dggs_unnest(layer dggs_layer) RETURNS TABLE (cell dggs_cell, value float8)
IMMUTABLE PARALLEL SAFE STRICT ROWS 10000 SUPPORT _dggs_unnest_rows LANGUAGE c
AS 'MODULE_PATHNAME', 'dggs_unnest';
COMMENT ON FUNCTION dggs_unnest(dggs_layer) IS 'A layer''s cells and values, in order.';

CREATE FUNCTION dggs_value(layer dggs_layer, cell dggs_cell) RETURNS float8
IMMUTABLE PARALLEL SAFE STRICT COST 5 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_value_at_cell';
COMMENT ON FUNCTION dggs_value(dggs_layer, dggs_cell) IS 'A layer''s value at a cell, or NULL.';

CREATE FUNCTION _dggs_value(dggs_layer, bytea) RETURNS float8
IMMUTABLE PARALLEL SAFE STRICT COST 10 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_value_at_point';

CREATE FUNCTION dggs_value(layer dggs_layer, point geometry) RETURNS float8
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN _dggs_value(layer, _dggs_wkb(point));
COMMENT ON FUNCTION dggs_value(dggs_layer, geometry) IS 'A layer''s value at a point, or NULL.';

CREATE FUNCTION dggs_count(layer dggs_layer) RETURNS bigint
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_count';
COMMENT ON FUNCTION dggs_count(dggs_layer) IS 'How many cells a layer has.';

CREATE FUNCTION dggs_resolution(layer dggs_layer) RETURNS int
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_layer_resolution';
COMMENT ON FUNCTION dggs_resolution(dggs_layer) IS 'The resolution of a layer.';

CREATE FUNCTION dggs_grid(layer dggs_layer) RETURNS text
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_layer_grid';
COMMENT ON FUNCTION dggs_grid(dggs_layer) IS 'The name of a layer''s grid.';

CREATE FUNCTION _dggs_clip(dggs_layer, bytea) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE STRICT COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_clip';

CREATE FUNCTION dggs_clip(layer dggs_layer, geom geometry) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN _dggs_clip(layer, _dggs_wkb(geom));
COMMENT ON FUNCTION dggs_clip(dggs_layer, geometry) IS 'The cells of a layer whose centre is in a polygon.';

CREATE FUNCTION _dggs_polygons(dggs_layer) RETURNS TABLE (value float8, geom bytea)
IMMUTABLE PARALLEL SAFE STRICT COST 10000 ROWS 10 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_polygons';

CREATE FUNCTION dggs_polygons(layer dggs_layer) RETURNS TABLE (value float8, geom geometry)
IMMUTABLE PARALLEL SAFE ROWS 10 LANGUAGE sql
BEGIN ATOMIC
    SELECT p.value, ST_GeomFromEWKB(p.geom) FROM _dggs_polygons(layer) AS p;
END;
COMMENT ON FUNCTION dggs_polygons(dggs_layer) IS
    'One multipolygon for each distinct value. Neighbours share their vertices exactly.';

CREATE FUNCTION _dggs_outlines(dggs_layer, bytea, float8) RETURNS TABLE (value float8, area float8, geom bytea)
IMMUTABLE PARALLEL SAFE COST 10000 ROWS 20 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_outlines';

CREATE FUNCTION dggs_outlines(classes dggs_layer, field geometry = NULL, tolerance float8 = NULL)
RETURNS TABLE (value float8, area float8, geom geometry)
IMMUTABLE PARALLEL SAFE ROWS 20 LANGUAGE sql
BEGIN ATOMIC
    SELECT o.value, o.area, ST_GeomFromEWKB(o.geom) FROM _dggs_outlines(classes, _dggs_wkb(field), tolerance) AS o;
END;
COMMENT ON FUNCTION dggs_outlines(dggs_layer, geometry, float8) IS
    'One smooth polygon for each patch, with its area in m2. Neighbours share their borders, which stay within '
    'tolerance metres of the cells'' own. With a field, they fill it exactly.';

-- Equal layers have equal bytes.
CREATE FUNCTION _dggs_layer_eq(dggs_layer, dggs_layer) RETURNS boolean
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE internal AS 'byteaeq';

CREATE FUNCTION _dggs_layer_ne(dggs_layer, dggs_layer) RETURNS boolean
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE internal AS 'byteane';

CREATE OPERATOR = (
    LEFTARG = dggs_layer, RIGHTARG = dggs_layer, FUNCTION = _dggs_layer_eq,
    COMMUTATOR = =, NEGATOR = <>, RESTRICT = eqsel, JOIN = eqjoinsel, HASHES, MERGES
);
COMMENT ON OPERATOR = (dggs_layer, dggs_layer) IS 'Has the same cells and values.';
CREATE OPERATOR <> (
    LEFTARG = dggs_layer, RIGHTARG = dggs_layer, FUNCTION = _dggs_layer_ne,
    COMMUTATOR = <>, NEGATOR = =, RESTRICT = neqsel, JOIN = neqjoinsel
);
COMMENT ON OPERATOR <> (dggs_layer, dggs_layer) IS 'Differs in a cell or a value.';

CREATE FUNCTION _dggs_layer_lt(dggs_layer, dggs_layer) RETURNS boolean
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE internal AS 'bytealt';
CREATE OPERATOR < (
    LEFTARG = dggs_layer, RIGHTARG = dggs_layer, FUNCTION = _dggs_layer_lt,
    COMMUTATOR = >, NEGATOR = >=, RESTRICT = scalarltsel, JOIN = scalarltjoinsel
);
COMMENT ON OPERATOR < (dggs_layer, dggs_layer) IS
    'Sorts before. The order of layers means nothing: it serves DISTINCT and indexes.';

CREATE FUNCTION _dggs_layer_le(dggs_layer, dggs_layer) RETURNS boolean
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE internal AS 'byteale';
CREATE OPERATOR <= (
    LEFTARG = dggs_layer, RIGHTARG = dggs_layer, FUNCTION = _dggs_layer_le,
    COMMUTATOR = >=, NEGATOR = >, RESTRICT = scalarlesel, JOIN = scalarlejoinsel
);
COMMENT ON OPERATOR <= (dggs_layer, dggs_layer) IS 'Sorts before, or is equal.';

CREATE FUNCTION _dggs_layer_gt(dggs_layer, dggs_layer) RETURNS boolean
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE internal AS 'byteagt';
CREATE OPERATOR > (
    LEFTARG = dggs_layer, RIGHTARG = dggs_layer, FUNCTION = _dggs_layer_gt,
    COMMUTATOR = <, NEGATOR = <=, RESTRICT = scalargtsel, JOIN = scalargtjoinsel
);
COMMENT ON OPERATOR > (dggs_layer, dggs_layer) IS 'Sorts after.';

CREATE FUNCTION _dggs_layer_ge(dggs_layer, dggs_layer) RETURNS boolean
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE internal AS 'byteage';
CREATE OPERATOR >= (
    LEFTARG = dggs_layer, RIGHTARG = dggs_layer, FUNCTION = _dggs_layer_ge,
    COMMUTATOR = <=, NEGATOR = <, RESTRICT = scalargesel, JOIN = scalargejoinsel
);
COMMENT ON OPERATOR >= (dggs_layer, dggs_layer) IS 'Sorts after, or is equal.';

CREATE FUNCTION _dggs_layer_cmp(dggs_layer, dggs_layer) RETURNS int
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE internal AS 'byteacmp';

CREATE OPERATOR CLASS dggs_layer_ops DEFAULT FOR TYPE dggs_layer USING btree AS
    OPERATOR 1 <, OPERATOR 2 <=, OPERATOR 3 =, OPERATOR 4 >=, OPERATOR 5 >,
    FUNCTION 1 _dggs_layer_cmp(dggs_layer, dggs_layer);
COMMENT ON OPERATOR CLASS dggs_layer_ops USING btree IS 'Sorts layers by their bytes.';

CREATE FUNCTION _dggs_layer_hash(dggs_layer) RETURNS int
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE internal AS 'hashvarlena';

CREATE FUNCTION _dggs_layer_hash_extended(dggs_layer, bigint) RETURNS bigint
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE internal AS 'hashvarlenaextended';

CREATE OPERATOR CLASS dggs_layer_ops DEFAULT FOR TYPE dggs_layer USING hash AS
    OPERATOR 1 =,
    FUNCTION 1 _dggs_layer_hash(dggs_layer),
    FUNCTION 2 _dggs_layer_hash_extended(dggs_layer, bigint);
COMMENT ON OPERATOR CLASS dggs_layer_ops USING hash IS 'Hashes layers.';

CREATE FUNCTION _dggs_union_step(internal, dggs_cell) RETURNS internal
IMMUTABLE PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_union_step';

-- A geometry cannot be made without PostGIS, so Rust calls it for this one.
CREATE FUNCTION _dggs_union_final(internal) RETURNS geometry
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_union_final';

CREATE AGGREGATE dggs_union(cell dggs_cell) (
    SFUNC = _dggs_union_step, FINALFUNC = _dggs_union_final, STYPE = internal, COMBINEFUNC = _dggs_layer_combine,
    SERIALFUNC = _dggs_layer_serialize, DESERIALFUNC = _dggs_layer_deserialize,
    SSPACE = 262144, PARALLEL = SAFE
);
COMMENT ON AGGREGATE dggs_union(dggs_cell) IS
    'The dissolved outline of cells. Coarser cells stand for their descendants at the finest resolution '
    'among them.';

CREATE FUNCTION _dggs_outline(dggs_layer) RETURNS bytea
IMMUTABLE PARALLEL SAFE STRICT COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_outline';

CREATE FUNCTION dggs_focal(layer dggs_layer, rings int, statistic text) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE STRICT COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_focal';
COMMENT ON FUNCTION dggs_focal(dggs_layer, int, text) IS
    'The ''mean'', ''median'', ''min'', ''max'', ''range'', ''sum'', ''stddev'', ''count'' or ''mode'' of '
    'the values in each cell''s dggs_disk.';

CREATE FUNCTION dggs_pyramid(
    layer dggs_layer, resolution int, weighting text = 'area', rounded boolean = false
)
RETURNS TABLE (cell dggs_cell, mean float8, min float8, max float8, area float8)
IMMUTABLE PARALLEL SAFE STRICT COST 10000 ROWS 5000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_pyramid';
COMMENT ON FUNCTION dggs_pyramid(dggs_layer, int, text, boolean) IS
    'Every level from the layer''s parent up to a resolution. area is the square metres of the layer that a '
    'row stands for.';

CREATE FUNCTION dggs_tiles(layer dggs_layer, tile_resolution int)
RETURNS TABLE (tile dggs_cell, layer dggs_layer)
IMMUTABLE PARALLEL SAFE STRICT COST 10000 ROWS 100 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_tiles';
COMMENT ON FUNCTION dggs_tiles(dggs_layer, int) IS
    'Splits a layer into one layer for each of its ancestors at a resolution.';

CREATE FUNCTION dggs_tile(layer dggs_layer, tile dggs_cell, rings int = 0) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE STRICT COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_tile';
COMMENT ON FUNCTION dggs_tile(dggs_layer, dggs_cell, int) IS
    'The part of a layer that descends from a cell, with a margin of so many rings of cells.';

CREATE FUNCTION dggs_tiles_around(tile dggs_cell) RETURNS SETOF dggs_cell
IMMUTABLE PARALLEL SAFE STRICT COST 1000 ROWS 13 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_tiles_around';
COMMENT ON FUNCTION dggs_tiles_around(dggs_cell) IS 'A tile and the tiles that hold its margin.';

CREATE FUNCTION _dggs_mosaic_final(internal) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_mosaic_final';

CREATE AGGREGATE dggs_mosaic(layer dggs_layer) (
    FINALFUNC = _dggs_mosaic_final, SFUNC = _dggs_list_step, STYPE = internal, COMBINEFUNC = _dggs_list_combine,
    SERIALFUNC = _dggs_list_serialize, DESERIALFUNC = _dggs_list_deserialize,
    SSPACE = 1048576, PARALLEL = SAFE
);
COMMENT ON AGGREGATE dggs_mosaic(dggs_layer) IS 'One layer from layers that share no cell.';
-- Layers: algebra and resampling.

CREATE FUNCTION _dggs_apply(a dggs_layer, symbol text, b dggs_layer) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE STRICT COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_layer_with_layer';

CREATE FUNCTION _dggs_apply(dggs_layer, text, float8) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE STRICT COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_layer_with_number';

CREATE FUNCTION _dggs_apply(float8, text, dggs_layer) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE STRICT COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_number_with_layer';

CREATE FUNCTION _dggs_add(a dggs_layer, b dggs_layer) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN _dggs_apply(a, '+', b);
CREATE OPERATOR + (LEFTARG = dggs_layer, RIGHTARG = dggs_layer, FUNCTION = _dggs_add);
COMMENT ON OPERATOR + (dggs_layer, dggs_layer) IS 'The sum, over the shared cells.';

CREATE FUNCTION _dggs_add(a dggs_layer, b float8) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN _dggs_apply(a, '+', b);
CREATE OPERATOR + (LEFTARG = dggs_layer, RIGHTARG = float8, FUNCTION = _dggs_add);
COMMENT ON OPERATOR + (dggs_layer, float8) IS 'The sum, cell by cell.';

CREATE FUNCTION _dggs_add(a float8, b dggs_layer) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN _dggs_apply(a, '+', b);
CREATE OPERATOR + (LEFTARG = float8, RIGHTARG = dggs_layer, FUNCTION = _dggs_add);
COMMENT ON OPERATOR + (float8, dggs_layer) IS 'The sum, cell by cell.';

CREATE FUNCTION _dggs_subtract(a dggs_layer, b dggs_layer) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN _dggs_apply(a, '-', b);
CREATE OPERATOR - (LEFTARG = dggs_layer, RIGHTARG = dggs_layer, FUNCTION = _dggs_subtract);
COMMENT ON OPERATOR - (dggs_layer, dggs_layer) IS 'The difference, over the shared cells.';

CREATE FUNCTION _dggs_subtract(a dggs_layer, b float8) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN _dggs_apply(a, '-', b);
CREATE OPERATOR - (LEFTARG = dggs_layer, RIGHTARG = float8, FUNCTION = _dggs_subtract);
COMMENT ON OPERATOR - (dggs_layer, float8) IS 'The difference, cell by cell.';

CREATE FUNCTION _dggs_subtract(a float8, b dggs_layer) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN _dggs_apply(a, '-', b);
CREATE OPERATOR - (LEFTARG = float8, RIGHTARG = dggs_layer, FUNCTION = _dggs_subtract);
COMMENT ON OPERATOR - (float8, dggs_layer) IS 'The difference, cell by cell.';

CREATE FUNCTION _dggs_multiply(a dggs_layer, b dggs_layer) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN _dggs_apply(a, '*', b);
CREATE OPERATOR * (LEFTARG = dggs_layer, RIGHTARG = dggs_layer, FUNCTION = _dggs_multiply);
COMMENT ON OPERATOR * (dggs_layer, dggs_layer) IS 'The product, over the shared cells.';

CREATE FUNCTION _dggs_multiply(a dggs_layer, b float8) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN _dggs_apply(a, '*', b);
CREATE OPERATOR * (LEFTARG = dggs_layer, RIGHTARG = float8, FUNCTION = _dggs_multiply);
COMMENT ON OPERATOR * (dggs_layer, float8) IS 'The product, cell by cell.';

CREATE FUNCTION _dggs_multiply(a float8, b dggs_layer) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN _dggs_apply(a, '*', b);
CREATE OPERATOR * (LEFTARG = float8, RIGHTARG = dggs_layer, FUNCTION = _dggs_multiply);
COMMENT ON OPERATOR * (float8, dggs_layer) IS 'The product, cell by cell.';

CREATE FUNCTION _dggs_divide(a dggs_layer, b dggs_layer) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN _dggs_apply(a, '/', b);
CREATE OPERATOR / (LEFTARG = dggs_layer, RIGHTARG = dggs_layer, FUNCTION = _dggs_divide);
COMMENT ON OPERATOR / (dggs_layer, dggs_layer) IS 'The quotient, over the shared cells.';

CREATE FUNCTION _dggs_divide(a dggs_layer, b float8) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN _dggs_apply(a, '/', b);
CREATE OPERATOR / (LEFTARG = dggs_layer, RIGHTARG = float8, FUNCTION = _dggs_divide);
COMMENT ON OPERATOR / (dggs_layer, float8) IS 'The quotient, cell by cell.';

CREATE FUNCTION _dggs_divide(a float8, b dggs_layer) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN _dggs_apply(a, '/', b);
CREATE OPERATOR / (LEFTARG = float8, RIGHTARG = dggs_layer, FUNCTION = _dggs_divide);
COMMENT ON OPERATOR / (float8, dggs_layer) IS 'The quotient, cell by cell.';

-- An array holds a copy of each layer. So the planner passes up to four as arguments of their own.
CREATE FUNCTION _dggs_calc_few(expression text, count int, a dggs_layer, b dggs_layer, c dggs_layer, d dggs_layer)
RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_calc_few';

CREATE FUNCTION _dggs_calc_support(internal) RETURNS internal
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_calc_support';

CREATE FUNCTION dggs_calc(expression text, VARIADIC layers dggs_layer[]) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE STRICT COST 10000 SUPPORT _dggs_calc_support LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_calc';
COMMENT ON FUNCTION dggs_calc(text, dggs_layer[]) IS
    'An SQL expression of the layers a, b, c and so on, cell by cell. A missing cell is NULL, a condition gives 1 '
    'or 0, and a division by zero or a domain error leaves the cell out.';

CREATE FUNCTION dggs_calc(expression text, inputs record) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE STRICT COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_calc_row';
COMMENT ON FUNCTION dggs_calc(text, record) IS 'The same for the layer and number columns of a row, by their names.';

CREATE FUNCTION dggs_reclassify(layer dggs_layer, breaks float8[], classes float8[] = NULL) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_reclassify';
COMMENT ON FUNCTION dggs_reclassify(dggs_layer, float8[], float8[]) IS
    'The class of each value: 0 below the first break, 1 from there to below the second, and so on. Or that one of '
    'classes, which has one more than breaks. A NULL class leaves its cells out.';

CREATE FUNCTION _dggs_stack_step(internal, dggs_layer, text) RETURNS internal
IMMUTABLE PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_stack_step';

CREATE FUNCTION _dggs_stack_combine(state internal, other internal) RETURNS internal
IMMUTABLE PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_stack_combine';

CREATE FUNCTION _dggs_stack_serialize(internal) RETURNS bytea
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_stack_serialize';

CREATE FUNCTION _dggs_stack_deserialize(bytea, internal) RETURNS internal
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_stack_deserialize';

CREATE FUNCTION _dggs_composite_final(internal) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_composite_final';

CREATE AGGREGATE dggs_composite(layer dggs_layer, statistic text) (
    SFUNC = _dggs_stack_step, FINALFUNC = _dggs_composite_final, STYPE = internal, COMBINEFUNC = _dggs_stack_combine,
    SERIALFUNC = _dggs_stack_serialize, DESERIALFUNC = _dggs_stack_deserialize,
    SSPACE = 1048576, PARALLEL = SAFE
);
COMMENT ON AGGREGATE dggs_composite(dggs_layer, text) IS
    'For each cell, a statistic of dggs_focal over the layers that have it, such as the median of many dates.';

CREATE FUNCTION dggs_resample(layer dggs_layer, resolution int, grid text = NULL, method text = 'auto')
RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_resample';
COMMENT ON FUNCTION dggs_resample(dggs_layer, int, text, text) IS
    'A layer at another resolution, or on another grid. ''nearest'' and ''linear'' sample at the centre; ''mean'', '
    '''min'', ''max'', ''sum'' and ''mode'' go by true overlap. ''auto'' is ''mean'' toward coarser cells, and '
    '''linear'' toward finer ones.';

CREATE FUNCTION _dggs_fill_voids(dggs_layer, bytea) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_fill_voids';

CREATE FUNCTION dggs_fill_voids(layer dggs_layer, region geometry = NULL) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN _dggs_fill_voids(layer, _dggs_wkb(region));
COMMENT ON FUNCTION dggs_fill_voids(dggs_layer, geometry) IS
    'Fills the holes of a layer smoothly, or all the cells that it lacks of a region. No known cell changes.';

CREATE FUNCTION _dggs_cover_step(internal, geometry, float8, int) RETURNS internal
IMMUTABLE PARALLEL SAFE COST 1000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_cover_step';

CREATE FUNCTION _dggs_cover_step(internal, geometry, float8, int, text) RETURNS internal
IMMUTABLE PARALLEL SAFE COST 1000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_cover_step_on_grid';

CREATE FUNCTION _dggs_cover_final(internal) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_cover_final';

CREATE AGGREGATE dggs_cover_agg(geom geometry, value float8, resolution int) (
    SFUNC = _dggs_cover_step, FINALFUNC = _dggs_cover_final, STYPE = internal, SSPACE = 1048576, PARALLEL = SAFE
);
COMMENT ON AGGREGATE dggs_cover_agg(geometry, float8, int) IS
    'A layer from shapes and their values. A polygon takes the cells whose centre it holds, a line or a point those '
    'that it touches, and the first wins.';

CREATE AGGREGATE dggs_cover_agg(geom geometry, value float8, resolution int, grid text) (
    SFUNC = _dggs_cover_step, FINALFUNC = _dggs_cover_final, STYPE = internal, SSPACE = 1048576, PARALLEL = SAFE
);
COMMENT ON AGGREGATE dggs_cover_agg(geometry, float8, int, text) IS 'The same on a grid.';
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
-- From rasters to cells, and back.

CREATE FUNCTION _dggs_no_such_band(band int, bands int) RETURNS bytea
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_no_such_band';

-- One band as bytes, read into the database if it is outside.
CREATE FUNCTION _dggs_band(rast raster, band int) RETURNS bytea
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN CASE
    WHEN ST_IsEmpty(rast) THEN NULL
    WHEN band = 1 AND ST_NumBands(rast) = 1 THEN ST_AsWKB(rast, true)
    WHEN band BETWEEN 1 AND ST_NumBands(rast) THEN ST_AsWKB(ST_Band(rast, ARRAY[band]), true)
    ELSE _dggs_no_such_band(band, ST_NumBands(rast))
END;

CREATE FUNCTION _dggs_quantize(
    band bytea, resolution int, grid text, method text, region bytea, void_edges boolean
)
RETURNS TABLE (cell dggs_cell, value float8)
IMMUTABLE PARALLEL SAFE COST 1000 ROWS 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_quantize';

CREATE FUNCTION dggs_quantize(
    rast raster, resolution int = NULL, grid text = 'disdyakis', method text = 'bilinear', band int = 1,
    region geometry = NULL, void_edges boolean = false
)
RETURNS TABLE (cell dggs_cell, value float8)
IMMUTABLE PARALLEL SAFE ROWS 10000 LANGUAGE sql
BEGIN ATOMIC
    SELECT * FROM _dggs_quantize(_dggs_band(rast, band), resolution, grid, method, _dggs_wkb(region), void_edges);
END;
COMMENT ON FUNCTION dggs_quantize(raster, int, text, text, int, geometry, boolean) IS
    'A raster''s values on cells. ''nearest'', ''bilinear'' and ''cubic'' sample at the centre; ''mean'', '
    '''min'', ''max'', ''sum'' and ''mode'' summarize what the cell covers.';

CREATE FUNCTION _dggs_several_bands(bands int) RETURNS bytea
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_several_bands';

-- The same, where NULL stands for the only band.
CREATE FUNCTION _dggs_only_band(rast raster, band int) RETURNS bytea
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN CASE
    WHEN band IS NULL AND ST_NumBands(rast) > 1 THEN _dggs_several_bands(ST_NumBands(rast))
    ELSE _dggs_band(rast, coalesce(band, 1))
END;

CREATE FUNCTION _dggs_raster_layer(
    band bytea, resolution int, grid text, method text, region bytea, void_edges boolean
)
RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_raster_layer';

CREATE FUNCTION dggs_layer(
    rast raster, resolution int = NULL, grid text = 'disdyakis', method text = 'bilinear', band int = NULL,
    region geometry = NULL
)
RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN _dggs_raster_layer(_dggs_only_band(rast, band), resolution, grid, method, _dggs_wkb(region), false);
COMMENT ON FUNCTION dggs_layer(raster, int, text, text, int, geometry) IS
    'A raster as a layer, by the methods of dggs_quantize. A raster with several bands needs a band.';

-- The functions with which the steps of aggregates turn their arguments into bytes.
CREATE FUNCTION _dggs_converters() RETURNS oid[]
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN ARRAY['_dggs_wkb(geometry)'::regprocedure, '_dggs_only_band(raster, int)'::regprocedure]::oid[];

CREATE FUNCTION _dggs_scene_final(internal) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_scene_final';

CREATE FUNCTION _dggs_scene_step(state internal, rast raster, resolution int)
RETURNS internal
IMMUTABLE PARALLEL SAFE COST 1000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_scene_step';

CREATE AGGREGATE dggs_quantize_agg(rast raster, resolution int) (
    SFUNC = _dggs_scene_step, FINALFUNC = _dggs_scene_final, STYPE = internal, SSPACE = 4194304, PARALLEL = SAFE
);
COMMENT ON AGGREGATE dggs_quantize_agg(raster, int) IS
    'One layer from raster tiles, which are read across their seams. They may differ in SRID, pixel size and '
    'alignment. Where they overlap, the first that has a value wins.';

CREATE FUNCTION _dggs_scene_step(state internal, rast raster, resolution int, grid text)
RETURNS internal
IMMUTABLE PARALLEL SAFE COST 1000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_scene_step_grid';

CREATE AGGREGATE dggs_quantize_agg(rast raster, resolution int, grid text) (
    SFUNC = _dggs_scene_step, FINALFUNC = _dggs_scene_final, STYPE = internal, SSPACE = 4194304, PARALLEL = SAFE
);
COMMENT ON AGGREGATE dggs_quantize_agg(raster, int, text) IS
    'The same on a grid.';

CREATE FUNCTION _dggs_scene_step(state internal, rast raster, resolution int, grid text, method text)
RETURNS internal
IMMUTABLE PARALLEL SAFE COST 1000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_scene_step_method';

CREATE AGGREGATE dggs_quantize_agg(rast raster, resolution int, grid text, method text) (
    SFUNC = _dggs_scene_step, FINALFUNC = _dggs_scene_final, STYPE = internal, SSPACE = 4194304, PARALLEL = SAFE
);
COMMENT ON AGGREGATE dggs_quantize_agg(raster, int, text, text) IS
    'The same with a method of dggs_quantize.';

CREATE FUNCTION _dggs_scene_step(state internal, rast raster, resolution int, grid text, method text, band int)
RETURNS internal
IMMUTABLE PARALLEL SAFE COST 1000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_scene_step_band';

CREATE AGGREGATE dggs_quantize_agg(rast raster, resolution int, grid text, method text, band int) (
    SFUNC = _dggs_scene_step, FINALFUNC = _dggs_scene_final, STYPE = internal, SSPACE = 4194304, PARALLEL = SAFE
);
COMMENT ON AGGREGATE dggs_quantize_agg(raster, int, text, text, int) IS
    'The same for one of several bands.';

CREATE FUNCTION _dggs_scene_step(state internal, rast raster, resolution int, grid text, method text, band int, region geometry)
RETURNS internal
IMMUTABLE PARALLEL SAFE COST 1000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_scene_step_region';

CREATE AGGREGATE dggs_quantize_agg(rast raster, resolution int, grid text, method text, band int, region geometry) (
    SFUNC = _dggs_scene_step, FINALFUNC = _dggs_scene_final, STYPE = internal, SSPACE = 4194304, PARALLEL = SAFE
);
COMMENT ON AGGREGATE dggs_quantize_agg(raster, int, text, text, int, geometry) IS
    'The same within a region.';

-- The table may be temporary, which a parallel worker cannot read.
CREATE FUNCTION _dggs_quantize(
    tiles regclass, raster_column name, band int, resolution int, grid text, method text, region bytea,
    void_edges boolean
)
RETURNS TABLE (cell dggs_cell, value float8)
STABLE PARALLEL RESTRICTED COST 10000 ROWS 100000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_quantize_table';

CREATE FUNCTION dggs_quantize(
    tiles regclass, raster_column name, resolution int = NULL, grid text = 'disdyakis',
    method text = 'bilinear', band int = 1, region geometry = NULL, void_edges boolean = false
)
RETURNS TABLE (cell dggs_cell, value float8)
STABLE PARALLEL RESTRICTED ROWS 100000 LANGUAGE sql
BEGIN ATOMIC
    SELECT * FROM _dggs_quantize(tiles, raster_column, band, resolution, grid, method, _dggs_wkb(region), void_edges);
END;
COMMENT ON FUNCTION dggs_quantize(regclass, name, int, text, text, int, geometry, boolean) IS
    'The same for a table of aligned tiles, read as one raster.';

-- The table that a name stands for. pg_restore, and PostgreSQL 17 and later, refresh a materialized view
-- without the search_path that it was made with. The table is then sought where its maker will have had it.
CREATE FUNCTION _dggs_table_named(name text) RETURNS regclass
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

-- Without the next two forms, a call with only string literals and NULLs would be ambiguous.
CREATE FUNCTION dggs_quantize(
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

CREATE FUNCTION dggs_quantize(
    tiles text, raster_column name, resolution text, grid text = 'disdyakis', method text = 'bilinear',
    band int = 1, region geometry = NULL, void_edges boolean = false
)
RETURNS TABLE (cell dggs_cell, value float8)
STABLE PARALLEL RESTRICTED ROWS 100000 LANGUAGE sql
BEGIN ATOMIC
    SELECT * FROM dggs_quantize(tiles, raster_column, resolution::int, grid, method, band, region, void_edges);
END;
COMMENT ON FUNCTION dggs_quantize(text, name, text, text, text, int, geometry, boolean) IS
    'The same for a table''s name as text, which is looked up at each call. In a view, cast it to regclass.';

CREATE FUNCTION _dggs_quantize_tiles(
    tiles regclass, raster_column name, band int, resolution int, grid text, method text, region bytea,
    void_edges boolean, tile_resolution int
)
RETURNS TABLE (tile dggs_cell, layer dggs_layer)
STABLE PARALLEL RESTRICTED COST 10000 ROWS 100 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_quantize_tiles';

CREATE FUNCTION dggs_quantize_tiles(
    tiles regclass, raster_column name, tile_resolution int, resolution int = NULL, grid text = 'disdyakis',
    method text = 'bilinear', band int = 1, region geometry = NULL, void_edges boolean = false
)
RETURNS TABLE (tile dggs_cell, layer dggs_layer)
STABLE PARALLEL RESTRICTED ROWS 100 LANGUAGE sql
BEGIN ATOMIC
    SELECT * FROM _dggs_quantize_tiles(
        tiles, raster_column, band, resolution, grid, method, _dggs_wkb(region), void_edges, tile_resolution
    );
END;
COMMENT ON FUNCTION dggs_quantize_tiles(regclass, name, int, int, text, text, int, geometry, boolean) IS
    'A table of raster tiles as one layer for each cell of tile_resolution. It holds one such layer in '
    'memory at a time.';

CREATE FUNCTION _dggs_as_raster(dggs_layer, float8, int) RETURNS bytea
IMMUTABLE PARALLEL SAFE COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_as_raster';

CREATE FUNCTION dggs_as_raster(layer dggs_layer, pixel_size float8 = NULL, srid int = NULL) RETURNS raster
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN ST_RastFromWKB(_dggs_as_raster(layer, pixel_size, srid));
COMMENT ON FUNCTION dggs_as_raster(dggs_layer, float8, int) IS
    'A layer as a raster. By default a pixel is as large as a cell, and the SRID is that of the layer''s UTM '
    'zone.';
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
    'with the sill that held-out clusters or passes show.';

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
    'mean selects simple kriging. This is the textbook method: for a map to act on, use dggs_surface.';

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

CREATE FUNCTION _dggs_krige_at(
    points bytea, targets bytea, variogram text, neighbors int, mean float8, max_distance float8, search text
)
RETURNS TABLE (seq int, value float8, variance float8)
IMMUTABLE PARALLEL SAFE COST 10000 ROWS 100 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_krige_at';

CREATE FUNCTION dggs_krige_at(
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

CREATE FUNCTION _dggs_screen(points bytea) RETURNS TABLE (seq int, geom bytea, reason text)
IMMUTABLE PARALLEL SAFE COST 10000 ROWS 1000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_screen';

CREATE FUNCTION dggs_screen(points geometry) RETURNS TABLE (seq int, geom geometry, reason text)
IMMUTABLE PARALLEL SAFE ROWS 1000 LANGUAGE sql
BEGIN ATOMIC
    SELECT s.seq, ST_GeomFromEWKB(s.geom), s.reason FROM _dggs_screen(_dggs_wkb(points)) AS s;
END;
COMMENT ON FUNCTION dggs_screen(geometry) IS
    'Each point with the reason why its Z cannot be right, which is NULL for a good value.';

CREATE FUNCTION _dggs_surface(
    points bytea, resolution int, grid text, region bytea, covariates dggs_layer[], transform text, min float8,
    max float8, screen boolean, block boolean, variogram text,
    OUT value dggs_layer, OUT variance dggs_layer, OUT lower dggs_layer, OUT upper dggs_layer, OUT model text
)
IMMUTABLE PARALLEL SAFE COST 100000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_surface';

CREATE FUNCTION dggs_surface(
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

CREATE FUNCTION _dggs_watershed(elevation dggs_layer, outlet bytea, snap float8) RETURNS bytea
IMMUTABLE PARALLEL SAFE COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_watershed';

CREATE FUNCTION dggs_watershed(elevation dggs_layer, outlet geometry, snap float8 = NULL) RETURNS geometry
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN ST_GeomFromEWKB(_dggs_watershed(elevation, _dggs_wkb(outlet), snap));
COMMENT ON FUNCTION dggs_watershed(dggs_layer, geometry, float8) IS
    'The ground that drains to a point. The point first moves to the largest flow within snap metres, by default '
    'two cells.';

CREATE FUNCTION dggs_basins(elevation dggs_layer, min_area float8 = NULL) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_basins';
COMMENT ON FUNCTION dggs_basins(dggs_layer, float8) IS
    'Numbers the basins of all outlets, from the largest down. Those under min_area m2 are all 0.';

CREATE FUNCTION _dggs_streams(dggs_layer, float8)
RETURNS TABLE (id int, downstream int, strahler int, area float8, length float8, geom bytea)
IMMUTABLE PARALLEL SAFE STRICT COST 10000 ROWS 100 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_streams';

CREATE FUNCTION dggs_streams(elevation dggs_layer, min_area float8)
RETURNS TABLE (id int, downstream int, strahler int, area float8, length float8, geom geometry)
IMMUTABLE PARALLEL SAFE ROWS 100 LANGUAGE sql
BEGIN ATOMIC
    SELECT s.id, s.downstream, s.strahler, s.area, s.length, ST_GeomFromEWKB(s.geom)
    FROM _dggs_streams(elevation, min_area) AS s;
END;
COMMENT ON FUNCTION dggs_streams(dggs_layer, float8) IS
    'Lines from junction to junction, downhill, wherever min_area m2 drain. area is what drains to a line''s end, '
    'in m2, and length is in metres.';

CREATE FUNCTION _dggs_depressions(dggs_layer, float8)
RETURNS TABLE (id int, depth float8, area float8, volume float8, geom bytea)
IMMUTABLE PARALLEL SAFE STRICT COST 10000 ROWS 100 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_depressions';

CREATE FUNCTION dggs_depressions(elevation dggs_layer, min_depth float8 = 0.05)
RETURNS TABLE (id int, depth float8, area float8, volume float8, geom geometry)
IMMUTABLE PARALLEL SAFE ROWS 100 LANGUAGE sql
BEGIN ATOMIC
    SELECT d.id, d.depth, d.area, d.volume, ST_GeomFromEWKB(d.geom) FROM _dggs_depressions(elevation, min_depth) AS d;
END;
COMMENT ON FUNCTION dggs_depressions(dggs_layer, float8) IS
    'Where water ponds, by falling volume: the greatest depth in metres, the area in m2 and the volume in m3.';

CREATE FUNCTION dggs_wetness_index(elevation dggs_layer) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE STRICT COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_wetness_index';
COMMENT ON FUNCTION dggs_wetness_index(dggs_layer) IS
    'ln(a / tan slope), for the upslope area a on each metre of contour. A flat counts as a slope of 0.1%.';

CREATE FUNCTION dggs_curvature(elevation dggs_layer, kind text = 'profile') RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE STRICT COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_curvature';
COMMENT ON FUNCTION dggs_curvature(dggs_layer, text) IS
    'The bend of the way down (''profile'') or of the contour (''plan''), in 1/m. Convex ground is positive.';

CREATE FUNCTION dggs_position_index(elevation dggs_layer, radius float8) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE STRICT COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_position_index';
COMMENT ON FUNCTION dggs_position_index(dggs_layer, float8) IS
    'The height above the mean of the ground within radius metres.';
-- Field DEMs from GPS logs, and the fusion of estimates.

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

CREATE TYPE dggs_estimate AS (value float8, variance float8);
COMMENT ON TYPE dggs_estimate IS 'A value with the variance of its error.';

CREATE FUNCTION _dggs_weighted_step(state point, value float8, variance float8) RETURNS point
IMMUTABLE PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_weighted_step';

CREATE FUNCTION _dggs_weighted_combine(state point, other point) RETURNS point
IMMUTABLE PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_weighted_combine';

CREATE FUNCTION _dggs_fuzzy_step(state point, value float8, variance float8) RETURNS point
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

CREATE FUNCTION _dggs_survey_dem(surveys bytea[], resolution int, grid text, region bytea, method text)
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
-- Management zones.

CREATE FUNCTION _dggs_management_zones(
    field bytea, layers dggs_layer[], zones int, min_area float8, min_width float8, weights float8[], seed bigint
)
RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE COST 100000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_management_zones';

CREATE FUNCTION dggs_management_zones(
    field geometry, layers dggs_layer[], zones int = NULL, min_area float8 = NULL, min_width float8 = NULL,
    weights float8[] = NULL, seed bigint = 0
)
RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN _dggs_management_zones(_dggs_wkb(field), layers, zones, min_area, min_width, weights, seed);
COMMENT ON FUNCTION dggs_management_zones(geometry, dggs_layer[], int, float8, float8, float8[], bigint) IS
    'Zones that explain the layers and that a machine can follow, numbered from 1 by the mean of the first layer. '
    'By default no patch is under 5000 m2 or narrower than 20 m, and the count is that of dggs_zone_counts.';

CREATE FUNCTION _dggs_zone_counts(bytea, dggs_layer[], int, float8[])
RETURNS TABLE (zones int, explained float8, fpi float8, nce float8, chosen boolean)
IMMUTABLE PARALLEL SAFE COST 100000 ROWS 7 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_zone_counts';

CREATE FUNCTION dggs_zone_counts(field geometry, layers dggs_layer[], max_zones int = 8, weights float8[] = NULL)
RETURNS TABLE (zones int, explained float8, fpi float8, nce float8, chosen boolean)
IMMUTABLE PARALLEL SAFE ROWS 7 LANGUAGE sql
BEGIN ATOMIC
    SELECT * FROM _dggs_zone_counts(_dggs_wkb(field), layers, max_zones, weights);
END;
COMMENT ON FUNCTION dggs_zone_counts(geometry, dggs_layer[], int, float8[]) IS
    'For each count of zones from 2: the share of the variance that k-means explains, and the FPI and NCE of fuzzy '
    'c-means, where less is better.';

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
    'The F-index: the mean over seasons, scaled alike over the cells that they share. Its mean is 100.';

CREATE FUNCTION dggs_zones(performance dggs_layer, zones int = 6, method text = 'normal') RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE STRICT COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_zones';
COMMENT ON FUNCTION dggs_zones(dggs_layer, int, text) IS
    'Zones from 1, the lowest, with ''normal'' area shares, equal ones (''quantile''), or by ''kmeans''. '
    'They are speckled: for a machine, use dggs_management_zones.';

CREATE FUNCTION dggs_zone_distance(zones dggs_layer) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE STRICT COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_zone_distance';
COMMENT ON FUNCTION dggs_zone_distance(dggs_layer) IS
    'Metres from each cell''s centre to the edge of its own zone.';
-- The errors of DEMs, targeted resampling and soil loss.

CREATE FUNCTION _dggs_simulate_dem(
    elevation dggs_layer, reference bytea, rmse float8, error_range float8, realizations int, seed bigint
)
RETURNS TABLE (realization int, layer dggs_layer)
IMMUTABLE PARALLEL SAFE COST 10000 ROWS 50 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_simulate_dem';

CREATE FUNCTION dggs_simulate_dem(
    elevation dggs_layer, reference geometry = NULL, rmse float8 = NULL, realizations int = 50,
    seed bigint = 0, error_range float8 = NULL
)
RETURNS TABLE (realization int, layer dggs_layer)
IMMUTABLE PARALLEL SAFE ROWS 50 LANGUAGE sql
BEGIN ATOMIC
    SELECT * FROM _dggs_simulate_dem(elevation, _dggs_wkb(reference), rmse, error_range, realizations, seed);
END;
COMMENT ON FUNCTION dggs_simulate_dem(dggs_layer, geometry, float8, int, bigint, float8) IS
    'Equally likely versions of a DEM, with errors learnt from reference points, or with a stated rmse that '
    'is correlated over error_range metres.';

CREATE TYPE dggs_spread AS (mean dggs_layer, variance dggs_layer, ci95 dggs_layer);
COMMENT ON TYPE dggs_spread IS 'The mean of layers, their variance, and the half-width of their 95% interval.';

CREATE FUNCTION _dggs_ensemble_step(internal, dggs_layer) RETURNS internal
IMMUTABLE PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_ensemble_step';

CREATE FUNCTION _dggs_ensemble_combine(state internal, other internal) RETURNS internal
IMMUTABLE PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_ensemble_combine';

CREATE FUNCTION _dggs_ensemble_serialize(internal) RETURNS bytea
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_ensemble_serialize';

CREATE FUNCTION _dggs_ensemble_deserialize(bytea, internal) RETURNS internal
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_ensemble_deserialize';

CREATE FUNCTION _dggs_ensemble_final(internal) RETURNS dggs_spread
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_ensemble_final';

CREATE AGGREGATE dggs_ensemble(layer dggs_layer) (
    SFUNC = _dggs_ensemble_step, STYPE = internal, FINALFUNC = _dggs_ensemble_final,
    COMBINEFUNC = _dggs_ensemble_combine, SERIALFUNC = _dggs_ensemble_serialize,
    DESERIALFUNC = _dggs_ensemble_deserialize,
    SSPACE = 1048576, PARALLEL = SAFE
);
COMMENT ON AGGREGATE dggs_ensemble(dggs_layer) IS
    'For each cell, over the layers that have it: the mean, the sample variance, and 1.96 standard '
    'deviations.';

CREATE FUNCTION _dggs_resample_regions(dggs_layer, float8) RETURNS bytea
IMMUTABLE PARALLEL SAFE STRICT COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_resample_regions';

CREATE FUNCTION dggs_resample_regions(variance dggs_layer, threshold float8 = 0.04) RETURNS geometry
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN ST_GeomFromEWKB(_dggs_resample_regions(variance, threshold));
COMMENT ON FUNCTION dggs_resample_regions(dggs_layer, float8) IS
    'Where the variance is above a threshold, without specks and holes of up to three cells.';

CREATE FUNCTION _dggs_resample_passes(regions bytea, passes bytea, speed float8, turn_speed float8)
RETURNS TABLE (pass int, geom bytea, length float8, minutes float8, transfer float8)
IMMUTABLE PARALLEL SAFE STRICT COST 10000 ROWS 50 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_resample_passes';

CREATE FUNCTION dggs_resample_passes(
    regions geometry, passes geometry, speed float8 = 6.4, turn_speed float8 = 3.2
)
RETURNS TABLE (pass int, geom geometry, length float8, minutes float8, transfer float8)
IMMUTABLE PARALLEL SAFE ROWS 50 LANGUAGE sql
BEGIN ATOMIC
    SELECT p.pass, ST_GeomFromEWKB(p.geom), p.length, p.minutes, p.transfer
    FROM _dggs_resample_passes(_dggs_wkb(regions), _dggs_wkb(passes), speed, turn_speed) AS p;
END;
COMMENT ON FUNCTION dggs_resample_passes(geometry, geometry, float8, float8) IS
    'New lines midway between the passes driven, within regions, in an order to drive. Speeds are in km/h. '
    'minutes counts a line and the turn into it, but not the transfer: the metres along from the line before.';

CREATE FUNCTION dggs_slope_uncertainty(elevation dggs_layer, variance dggs_layer) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE STRICT COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_slope_uncertainty';
COMMENT ON FUNCTION dggs_slope_uncertainty(dggs_layer, dggs_layer) IS
    'The standard deviation of slope in degrees, if the errors of cells are independent.';

CREATE FUNCTION dggs_ls_factor(
    elevation dggs_layer, m float8 = 0.4, n float8 = 1.4, coefficient float8 = NULL
)
RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_ls_factor';
COMMENT ON FUNCTION dggs_ls_factor(dggs_layer, float8, float8, float8) IS
    'The topographic factor of RUSLE3D. The coefficient is m + 1 by default.';

CREATE FUNCTION _dggs_times(dggs_layer, text, float8) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE STRICT COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_times_number';

CREATE FUNCTION _dggs_times(loss dggs_layer, name text, factor dggs_layer) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE STRICT COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_times_layer';

-- Each of the four factors is a number or a layer, which makes sixteen forms.
DO $$
DECLARE
    types CONSTANT text[] = '{float8, dggs_layer}';
    form record;
BEGIN
    FOR form IN SELECT * FROM unnest(types) AS r, unnest(types) AS k, unnest(types) AS c, unnest(types) AS p LOOP
        EXECUTE format($form$
            CREATE FUNCTION dggs_soil_loss(elevation dggs_layer, r %1$s, k %2$s, c %3$s, p %4$s %5$s)
            RETURNS dggs_layer IMMUTABLE PARALLEL SAFE LANGUAGE sql
            RETURN _dggs_times(_dggs_times(_dggs_times(_dggs_times(
                dggs_ls_factor(elevation), 'r', r), 'k', k), 'c', c), 'p', p);
            COMMENT ON FUNCTION dggs_soil_loss(dggs_layer, %1$s, %2$s, %3$s, %4$s) IS
                'R x K x LS x C x P, in the units of R x K. Each factor is a number or a layer.'
        $form$, form.r, form.k, form.c, form.p, CASE form.p WHEN 'float8' THEN '= 1' END);
    END LOOP;
END
$$;
-- Soil sampling sites.

CREATE FUNCTION _dggs_sampling_plan(
    field bytea, zones dggs_layer, performance dggs_layer, elevation dggs_layer, per_zone int, headland float8,
    previous bytea, avoid bytea, start bytea
)
RETURNS TABLE (stop int, zone int, geom bytea, walk float8, note text)
IMMUTABLE PARALLEL SAFE COST 10000 ROWS 6 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_sampling_plan';

CREATE FUNCTION dggs_sampling_plan(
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

CREATE FUNCTION _dggs_select_sites(
    field bytea, performance dggs_layer, elevation dggs_layer, zones dggs_layer, zone_count int,
    headland float8, spacing float8, previous bytea, avoid bytea, weights float8[], quantile float8
)
RETURNS TABLE (
    zone int, rank int, cell dggs_cell, error float8, performance_gap float8, zone_distance float8,
    previous_distance float8, slope float8, note text
)
IMMUTABLE PARALLEL SAFE COST 10000 ROWS 6 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_select_sites';

CREATE FUNCTION dggs_select_sites(
    field geometry, performance dggs_layer, elevation dggs_layer = NULL, zones dggs_layer = NULL,
    zone_count int = 6, headland float8 = 30, spacing float8 = NULL, previous geometry = NULL,
    avoid geometry = NULL, weights float8[] = '{1,1,1,1}', quantile float8 = 0.5
)
RETURNS TABLE (
    zone int, rank int, cell dggs_cell, geom geometry, error float8, performance_gap float8,
    zone_distance float8, previous_distance float8, slope float8, note text
)
IMMUTABLE PARALLEL SAFE ROWS 6 LANGUAGE sql
BEGIN ATOMIC
    SELECT s.zone, s.rank, s.cell, dggs_center(s.cell), s.error,
        s.performance_gap, s.zone_distance, s.previous_distance, s.slope, s.note
    FROM _dggs_select_sites(
        _dggs_wkb(field), performance, elevation, zones, zone_count, headland, spacing,
        _dggs_wkb(previous), _dggs_wkb(avoid), weights, quantile
    ) AS s;
END;
COMMENT ON FUNCTION dggs_select_sites(geometry, dggs_layer, dggs_layer, dggs_layer, int, float8, float8, geometry, geometry, float8[], float8) IS
    'The best soil sampling site in each zone of a field. A zone without a feasible cell has a note instead. '
    'dggs_sampling_plan serves every zone.';

CREATE FUNCTION _dggs_site_scores(
    field bytea, performance dggs_layer, elevation dggs_layer, zones dggs_layer, zone_count int,
    headland float8, spacing float8, previous bytea, avoid bytea, weights float8[], quantile float8
)
RETURNS TABLE (
    cell dggs_cell, zone int, error float8, performance_gap float8, zone_distance float8,
    previous_distance float8, slope float8, excluded text
)
IMMUTABLE PARALLEL SAFE COST 10000 ROWS 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_site_scores';

CREATE FUNCTION dggs_site_scores(
    field geometry, performance dggs_layer, elevation dggs_layer = NULL, zones dggs_layer = NULL,
    zone_count int = 6, headland float8 = 30, spacing float8 = NULL, previous geometry = NULL,
    avoid geometry = NULL, weights float8[] = '{1,1,1,1}', quantile float8 = 0.5
)
RETURNS TABLE (
    cell dggs_cell, zone int, error float8, performance_gap float8, zone_distance float8,
    previous_distance float8, slope float8, excluded text
)
IMMUTABLE PARALLEL SAFE ROWS 10000 LANGUAGE sql
BEGIN ATOMIC
    SELECT *
    FROM _dggs_site_scores(
        _dggs_wkb(field), performance, elevation, zones, zone_count, headland, spacing,
        _dggs_wkb(previous), _dggs_wkb(avoid), weights, quantile
    ) AS s;
END;
COMMENT ON FUNCTION dggs_site_scores(geometry, dggs_layer, dggs_layer, dggs_layer, int, float8, float8, geometry, geometry, float8[], float8) IS
    'Every cell of the field with its objectives, and its error or the reason that it is excluded.';

CREATE FUNCTION _dggs_site_report(
    field bytea, performance dggs_layer, elevation dggs_layer, zones dggs_layer, zone_count int,
    headland float8, spacing float8, previous bytea, avoid bytea, weights float8[], quantile float8
)
RETURNS TABLE (
    zone int, objective text, at_site float8, mean float8, improvement float8, best float8, min float8,
    max float8
)
IMMUTABLE PARALLEL SAFE COST 10000 ROWS 18 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_site_report';

CREATE FUNCTION dggs_site_report(
    field geometry, performance dggs_layer, elevation dggs_layer = NULL, zones dggs_layer = NULL,
    zone_count int = 6, headland float8 = 30, spacing float8 = NULL, previous geometry = NULL,
    avoid geometry = NULL, weights float8[] = '{1,1,1,1}', quantile float8 = 0.5
)
RETURNS TABLE (
    zone int, objective text, at_site float8, mean float8, improvement float8, best float8, min float8,
    max float8
)
IMMUTABLE PARALLEL SAFE ROWS 18 LANGUAGE sql
BEGIN ATOMIC
    SELECT *
    FROM _dggs_site_report(
        _dggs_wkb(field), performance, elevation, zones, zone_count, headland, spacing,
        _dggs_wkb(previous), _dggs_wkb(avoid), weights, quantile
    ) AS s;
END;
COMMENT ON FUNCTION dggs_site_report(geometry, dggs_layer, dggs_layer, dggs_layer, int, float8, float8, geometry, geometry, float8[], float8) IS
    'Each site''s objectives beside those of its zone''s feasible cells. improvement is in percent of the '
    'mean.';

CREATE TYPE dggs_scored_cell AS (cell dggs_cell, error float8);
COMMENT ON TYPE dggs_scored_cell IS 'A cell with its error.';

CREATE FUNCTION _dggs_best_site_step(
    state internal, cell dggs_cell, objectives float8[], weights float8[], maximize boolean[]
)
RETURNS internal
IMMUTABLE PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_best_site_step';

CREATE FUNCTION _dggs_best_site_combine(state internal, other internal) RETURNS internal
IMMUTABLE PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_best_site_combine';

CREATE FUNCTION _dggs_best_site_serialize(internal) RETURNS bytea
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_best_site_serialize';

CREATE FUNCTION _dggs_best_site_deserialize(bytea, internal) RETURNS internal
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_best_site_deserialize';

CREATE FUNCTION _dggs_best_site_final(internal) RETURNS dggs_scored_cell
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_best_site_final';

CREATE AGGREGATE dggs_best_site(cell dggs_cell, objectives float8[], weights float8[], maximize boolean[]) (
    SFUNC = _dggs_best_site_step, STYPE = internal, FINALFUNC = _dggs_best_site_final,
    COMBINEFUNC = _dggs_best_site_combine, SERIALFUNC = _dggs_best_site_serialize,
    DESERIALFUNC = _dggs_best_site_deserialize,
    SSPACE = 262144, PARALLEL = SAFE
);
COMMENT ON AGGREGATE dggs_best_site(dggs_cell, float8[], float8[], boolean[]) IS
    'The cell with the least weighted sum of squared errors, each objective scaled from 0 to 1 over the '
    'group.';
-- Yield logs and yield maps.

CREATE FUNCTION _dggs_yield_map(
    track bytea, swath float8, reading text, field bytea, resolution int, delay float8, harvested float8, grid text
)
RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE COST 100000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_yield_map';

CREATE FUNCTION dggs_yield_map(
    track geometry, swath float8, field geometry = NULL, resolution int = NULL, reading text = 'yield',
    delay float8 = NULL, harvested float8 = NULL, grid text = 'disdyakis'
)
RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN _dggs_yield_map(_dggs_wkb(track), swath, reading, _dggs_wkb(field), resolution, delay, harvested, grid);
COMMENT ON FUNCTION dggs_yield_map(geometry, float8, geometry, int, text, float8, float8, text) IS
    'A map from a combine''s raw log, cleaned as by dggs_clean_yield. harvested is the weighed total in tonnes, to '
    'which a map in t/ha is scaled.';

CREATE FUNCTION _dggs_clean_yield(track bytea, swath float8, reading text, field bytea, delay float8, skip text[])
RETURNS TABLE (seq int, geom bytea, value float8, pass int, removed text)
IMMUTABLE PARALLEL SAFE COST 100000 ROWS 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_clean_yield';

CREATE FUNCTION dggs_clean_yield(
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

CREATE FUNCTION _dggs_flow_delay(bytea, float8, text, OUT delay float8, OUT before float8, OUT after float8)
IMMUTABLE PARALLEL SAFE COST 100000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_flow_delay';

CREATE FUNCTION dggs_flow_delay(
    track geometry, swath float8, reading text = 'yield', OUT delay float8, OUT before float8, OUT after float8
)
IMMUTABLE PARALLEL SAFE LANGUAGE sql
BEGIN ATOMIC
    SELECT * FROM _dggs_flow_delay(_dggs_wkb(track), swath, reading);
END;
COMMENT ON FUNCTION dggs_flow_delay(geometry, float8, text) IS
    'The seconds that grain takes to the sensor, and the correlation of neighbouring passes before and after '
    'removing that.';

CREATE FUNCTION dggs_dry_weight(wet float8, moisture float8, standard float8) RETURNS float8
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_dry_weight';
COMMENT ON FUNCTION dggs_dry_weight(float8, float8, float8) IS
    'A weight, flow or yield at the standard moisture. Both moistures are in percent.';

CREATE FUNCTION dggs_crops() RETURNS TABLE (crop text, standard_moisture float8, bushel_kg float8)
IMMUTABLE PARALLEL SAFE ROWS 8 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_crops';
COMMENT ON FUNCTION dggs_crops() IS
    'The standard moisture in percent and the kilograms of a bushel, as usual in the United States.';
-- Prescriptions.

CREATE FUNCTION _dggs_prescription(
    rates dggs_layer, field bytea, step float8, min_rate float8, max_rate float8, total float8, min_area float8,
    min_width float8, max_polygons int
)
RETURNS TABLE (rate float8, area float8, geom bytea)
IMMUTABLE PARALLEL SAFE COST 100000 ROWS 20 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_prescription';

CREATE FUNCTION dggs_prescription(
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

CREATE FUNCTION _dggs_as_isoxml(
    zones bytea[], rates float8[], unit text, product text, field_name text, cell_size float8, default_rate float8
)
RETURNS bytea
IMMUTABLE PARALLEL SAFE COST 100000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_as_isoxml';

CREATE FUNCTION dggs_as_isoxml(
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
-- Styles for QGIS.
--
-- Functions in PL/pgSQL keep the caller's search_path. They name no function of the extension, whose schema may be
-- renamed: functions in SQL, which bind by oid, put them together.

-- Each style's value column is the first of its names that a view has, or else the view's first number.
-- 'classes' gives each value a colour, 'steps' each share of the values, and 'markers' labels them.
-- One break moves to the tolerance, if there is one. The ramps are ColorBrewer's, by Cynthia Brewer, viridis and cividis.
CREATE FUNCTION _dggs_map_styles()
RETURNS TABLE (style text, kind text, columns text[], colors text[], label text, tolerance float8)
IMMUTABLE PARALLEL SAFE ROWS 11 LANGUAGE sql
BEGIN ATOMIC
    VALUES
        ('zones', 'classes', '{zone, value}'::text[], '{#8c510a, #d8b365, #f6e8c3, #c7eae5, #5ab4ac, #01665e}'::text[], 'Zone ', NULL::float8),
        ('sites', 'markers', '{zone, value}', '{#ffffff}', NULL, NULL),
        ('walk', 'markers', '{stop, zone, value}', '{#ffffff}', NULL, NULL),
        ('yield', 'steps', '{yield, value, mean}', '{#440154, #443983, #31688e, #21918c, #35b779, #90d743, #fde725}', NULL, NULL),
        ('rates', 'classes', '{rate, value}', '{#feebe2, #fcc5c0, #fa9fb5, #f768a1, #dd3497, #ae017e, #7a0177}', '', NULL),
        ('distance', 'steps', '{distance, value}', '{#ffffcc, #c7e9b4, #7fcdbb, #41b6c4, #1d91c0, #225ea8, #0c2c84}', NULL, NULL),
        ('elevation', 'steps', '{elevation, value, mean}', '{#00224e, #213b6e, #4c556c, #6c6e72, #8e8978, #b1a570, #d9c55c, #fee838}', NULL, NULL),
        -- Tonnes per hectare and year. 11.2 is the usual tolerance of deep soils.
        ('soil_loss', 'steps', '{soil_loss, value, mean}', '{#ffffb2, #fed976, #feb24c, #fd8d3c, #f03b20, #bd0026}', NULL, 11.2),
        ('streams', 'classes', '{strahler, value}', '{#6baed6, #4292c6, #2171b5, #08519c, #08306b}', 'Order ', NULL),
        ('ponds', 'steps', '{depth, value}', '{#9ecae1, #6baed6, #3182bd, #08519c}', NULL, NULL),
        ('wetness', 'steps', '{wetness, value}', '{#f7fcf0, #ccebc5, #a8ddb5, #7bccc4, #4eb3d3, #2b8cbe, #084081}', NULL, NULL);
END;

CREATE FUNCTION _dggs_home(extension name = 'dggs') RETURNS regnamespace
STABLE PARALLEL SAFE STRICT LANGUAGE sql
RETURN (SELECT extnamespace FROM pg_extension WHERE extname = extension);

CREATE FUNCTION _dggs_xml(content text) RETURNS text
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE sql
RETURN replace(replace(replace(content, '&', '&amp;'), '<', '&lt;'), '"', '&quot;');

CREATE FUNCTION _dggs_fill(number bigint, color text) RETURNS text
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE sql
RETURN '<symbol type="fill" name="' || number::text || '"><layer class="SimpleFill"><prop k="color" v="' || color
    || '"/><prop k="outline_color" v="' || color || '"/><prop k="outline_width" v="0"/></layer></symbol>';

-- For points, lines or polygons. A line has a white edge, and its width in millimetres grows with its number.
CREATE FUNCTION _dggs_symbol(number bigint, color text, dimension int) RETURNS text
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE sql
RETURN CASE dimension
    WHEN 0 THEN '<symbol type="marker" name="' || number::text || '"><layer class="SimpleMarker"><prop k="size" v="2"/>'
        '<prop k="color" v="' || color || '"/><prop k="outline_style" v="no"/></layer></symbol>'
    WHEN 1 THEN '<symbol type="line" name="' || number::text || '"><layer class="SimpleLine"><prop k="line_color" v="#ffffff"/>'
        '<prop k="line_width" v="' || (0.8 + 0.3 * least(number, 5))::text || '"/></layer><layer class="SimpleLine"><prop k="line_color" v="'
        || color || '"/><prop k="line_width" v="' || (0.3 + 0.3 * least(number, 5))::text || '"/></layer></symbol>'
    ELSE _dggs_fill(number, color)
END;

-- The type under all domains.
CREATE FUNCTION _dggs_base_type(type regtype) RETURNS regtype
STABLE PARALLEL SAFE STRICT LANGUAGE sql
BEGIN ATOMIC
    WITH RECURSIVE chain (id, base) AS (
        SELECT oid, typbasetype FROM pg_type WHERE oid = type
        UNION ALL
        SELECT oid, typbasetype FROM pg_type JOIN chain ON oid = base
    )
    SELECT id FROM chain WHERE base = 0;
END;

-- The dimension of the shapes in a relation's column geom, as its type or else its first shape tells.
CREATE FUNCTION _dggs_dimension(relation regclass, postgis regnamespace) RETURNS int
STABLE PARALLEL RESTRICTED STRICT LANGUAGE plpgsql AS $$
DECLARE
    declared CONSTANT text = (
        SELECT format_type(atttypid, atttypmod) FROM pg_catalog.pg_attribute WHERE attrelid = relation AND attname = 'geom'
    );
    dimension int = CASE WHEN declared ~ 'Point' THEN 0 WHEN declared ~ 'LineString' THEN 1 WHEN declared ~ 'Polygon' THEN 2 END;
BEGIN
    IF dimension IS NULL AND declared ~ 'geometry' THEN
        EXECUTE format('SELECT %s.st_dimension(geom) FROM %s WHERE geom IS NOT NULL LIMIT 1', postgis, relation) INTO dimension;
    END IF;
    RETURN coalesce(dimension, 2);
END
$$;

-- A column's finite values. They pass through text, as they do to QGIS, so a real 0.1 stays 0.1.
CREATE FUNCTION _dggs_drawn_values(relation regclass, attribute name) RETURNS SETOF float8
STABLE PARALLEL RESTRICTED STRICT LANGUAGE plpgsql AS $$
BEGIN
    RETURN QUERY EXECUTE format('SELECT %1$I::text::float8 FROM %2$s WHERE abs(%1$I::float8) < 1e30', attribute, relation);
END
$$;

-- Rising numbers, each rounded to two digits of the way to its nearer neighbour.
CREATE FUNCTION _dggs_rounded(numbers float8[]) RETURNS numeric[]
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE sql
RETURN ARRAY(
    SELECT DISTINCT trim_scale(round(number::numeric, coalesce(1 - floor(log(room))::int, 15)))
    FROM (
        SELECT number, least(number - lag(number) OVER rising, lead(number) OVER rising - number) AS room
        FROM (SELECT DISTINCT unnest(numbers) AS number) AS known WHERE number IS NOT NULL WINDOW rising AS (ORDER BY number)
    ) AS spaced
    ORDER BY 1
);

-- The least value and the breaks that give each of so many classes as many values.
CREATE FUNCTION _dggs_steps(relation regclass, attribute name, classes int, tolerance float8) RETURNS numeric[]
STABLE PARALLEL RESTRICTED LANGUAGE sql
BEGIN ATOMIC
    WITH shares AS (
        SELECT percentile_disc(ARRAY(SELECT (n + 1e-9) / classes FROM generate_series(0, classes - 1) AS n))
            WITHIN GROUP (ORDER BY value) AS steps, max(value) AS high
        FROM _dggs_drawn_values(relation, attribute) AS value
    ), rounded AS (
        SELECT step, n, tolerance > steps[1] AND tolerance < high AS has_tolerance
        FROM shares, unnest(_dggs_rounded(coalesce(steps, '{0}'))) WITH ORDINALITY AS s (step, n)
    ), moved AS (
        SELECT n FROM rounded WHERE has_tolerance AND n > 1 ORDER BY abs(step - tolerance) LIMIT 1
    )
    SELECT array_agg(DISTINCT CASE WHEN n IN (TABLE moved) THEN tolerance::numeric ELSE step END) FROM rounded;
END;

-- Colour n of so many, spread over a ramp. If they are more than it has, it is repeated or stretched.
CREATE FUNCTION _dggs_color(colors text[], n bigint, count int, repeats boolean) RETURNS text
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE sql
RETURN colors[CASE
    WHEN repeats AND count > cardinality(colors) THEN (n - 1) % cardinality(colors) + 1
    WHEN count = 1 THEN cardinality(colors) - 1
    ELSE round(1 + (cardinality(colors) - 1.0) * (n - 1) / (count - 1))
END];

-- The outer classes are open, so that a view whose values change still draws every row.
CREATE FUNCTION _dggs_ranges(field text, breaks numeric[], labels text[], colors text[], repeats boolean, dimension int)
RETURNS text
STABLE PARALLEL SAFE STRICT LANGUAGE sql
BEGIN ATOMIC
    SELECT format('<renderer-v2 type="graduatedSymbol" attr="%s"><ranges>%s</ranges><symbols>%s</symbols></renderer-v2>', field,
        string_agg(format('<range lower="%s" upper="%s" label="%s" symbol="%s" render="true"/>',
            coalesce(breaks[n - 1]::text, '-1e30'), coalesce(breaks[n]::text, '1e30'), label, n), '' ORDER BY n),
        string_agg(_dggs_symbol(n, _dggs_color(colors, n, cardinality(labels), repeats), dimension), '' ORDER BY n))
    FROM unnest(labels) WITH ORDINALITY AS l (label, n);
END;

-- QGIS puts a value that equals a break below it, so each break lies a hair lower than its label says.
CREATE FUNCTION _dggs_graduated(field text, steps numeric[], colors text[], dimension int) RETURNS text
STABLE PARALLEL SAFE STRICT LANGUAGE sql
RETURN _dggs_ranges(
    field,
    ARRAY(SELECT trim_scale(steps[n] - 1e-6 * (steps[n] - steps[n - 1])) FROM generate_series(2, cardinality(steps)) AS n),
    ARRAY(SELECT 'from ' || step FROM unnest(steps) AS step), colors, false, dimension
);

-- QGIS finds a category by its spelling, which is only certain for small whole numbers. Others get ranges around them.
CREATE FUNCTION _dggs_categorized(field text, classes float8[], label text, colors text[], repeats boolean, dimension int)
RETURNS text
STABLE PARALLEL SAFE STRICT LANGUAGE sql
BEGIN ATOMIC
    SELECT CASE WHEN coalesce(bool_and(class = round(class) AND abs(class) < 10000), true) THEN format(
        '<renderer-v2 type="categorizedSymbol" attr="%s"><categories>%s<category value="" label="Other" symbol="0" render="true"/>'
        '</categories><symbols>%s%s</symbols></renderer-v2>', field,
        string_agg(format('<category value="%1$s" label="%2$s%1$s" symbol="%3$s" render="true"/>', class + 0, label, n), '' ORDER BY n),
        string_agg(_dggs_symbol(n, _dggs_color(colors, n, cardinality(classes), repeats), dimension), '' ORDER BY n),
        _dggs_symbol(0, '#bdbdbd', dimension)
    ) ELSE _dggs_ranges(
        field, coalesce(array_agg((class / 2 + classes[n - 1] / 2)::numeric ORDER BY n) FILTER (WHERE n > 1), '{}'),
        array_agg(label || class::numeric ORDER BY n), colors, repeats, dimension
    ) END
    FROM unnest(classes) WITH ORDINALITY AS c (class, n);
END;

-- A labelled marker in the middle of each shape. A walk also has a line from the stop before.
CREATE FUNCTION _dggs_markers(field text, is_walk boolean, dimension int) RETURNS text
STABLE PARALLEL SAFE LANGUAGE sql
RETURN format(
    '<renderer-v2 type="singleSymbol" symbollevels="1"><symbols><symbol type="%s" name="0">%s'
    '<layer class="GeometryGenerator" pass="1"><prop k="SymbolType" v="Marker"/><prop k="geometryModifier" v="centroid($geometry)"/>'
    '<symbol type="marker" name="@0@%s"><layer class="SimpleMarker"><prop k="name" v="circle"/><prop k="size" v="6"/>'
    '<prop k="color" v="#ffffff"/><prop k="outline_color" v="#000000"/></layer></symbol></layer></symbol></symbols></renderer-v2>'
    '<labeling type="simple"><settings><text-style fontSize="10" fontWeight="75" textColor="0,0,0,255" fieldName="%s"/>'
    '<placement placement="1" quadOffset="4"/><rendering drawLabels="1" displayAll="1"/></settings></labeling>',
    (ARRAY['marker', 'line', 'fill'])[dimension + 1],
    CASE WHEN is_walk THEN
        '<layer class="GeometryGenerator" pass="0"><prop k="SymbolType" v="Line"/><prop k="geometryModifier" v="'
        || _dggs_xml($$make_line(centroid(geom_from_wkt(attribute('walked_from'))), centroid($geometry))$$)
        || '"/><symbol type="line" name="@0@0"><layer class="SimpleLine"><prop k="line_color" v="#d55e00"/>'
        '<prop k="line_width" v="0.7"/></layer></symbol></layer>'
    END, is_walk::int, field);

CREATE FUNCTION _dggs_refuse(state text, message text, hint text) RETURNS text
STABLE PARALLEL SAFE STRICT LANGUAGE plpgsql AS $$
BEGIN
    RAISE USING ERRCODE = state, MESSAGE = message, HINT = hint;
END
$$;

CREATE FUNCTION dggs_style(relation regclass, style text) RETURNS text
STABLE PARALLEL RESTRICTED STRICT LANGUAGE sql
BEGIN ATOMIC
    SELECT CASE
        WHEN known.style IS NULL THEN _dggs_refuse('22023', format('unknown style "%s"', left(dggs_style.style, 60)),
            (SELECT 'Use one of ' || string_agg(quote_literal(s.style), ', ') || '.' FROM _dggs_map_styles() AS s))
        WHEN kind = 'markers' THEN '<qgis version="3.22" labelsEnabled="1">'
            || _dggs_markers(_dggs_xml(attribute), known.style = 'walk', dimension) || '</qgis>'
        WHEN attribute IS NULL THEN _dggs_refuse('42703',
            format('%s has no column of numbers for the style "%s"', relation, known.style),
            format('Give it a column named %s.', columns[1]))
        ELSE '<qgis version="3.22">' || (
            SELECT CASE WHEN kind = 'classes' AND cardinality(classes) <= most_classes
                THEN _dggs_categorized(_dggs_xml(attribute), classes, label, colors, known.style = 'zones', dimension)
                ELSE _dggs_graduated(_dggs_xml(attribute), _dggs_steps(relation, attribute, cardinality(colors), tolerance), colors, dimension)
            END
            FROM CAST(CASE known.style WHEN 'zones' THEN 1000 ELSE 20 END AS int) AS most_classes, LATERAL (
                SELECT ARRAY(
                    SELECT DISTINCT value FROM _dggs_drawn_values(relation, attribute) AS value WHERE kind = 'classes'
                    ORDER BY 1 LIMIT most_classes + 1
                ) AS classes OFFSET 0
            ) AS found
        ) || '</qgis>'
    END
    FROM _dggs_dimension(relation, _dggs_home('postgis')) AS dimension
    LEFT JOIN _dggs_map_styles() AS known ON known.style = translate(lower(dggs_style.style), ' ', '_')
    LEFT JOIN LATERAL (
        SELECT attname AS attribute FROM pg_attribute
        WHERE attrelid = relation AND attnum > 0 AND attname <> 'id'
            AND _dggs_base_type(atttypid) = ANY ('{int2, int4, int8, float4, float8, numeric}'::regtype[])
        ORDER BY array_position(columns, attname::text), attnum LIMIT 1
    ) AS drawn ON true;
END;
COMMENT ON FUNCTION dggs_style(regclass, text) IS
    'A QGIS style as QML, fitted to the values and shapes of a table or view. dggs_set_style also stores it.';

-- The schemas in which a new connection of this role, such as QGIS's, finds a table. The SET undoes the change.
CREATE FUNCTION _dggs_login_schemas() RETURNS name[]
VOLATILE PARALLEL UNSAFE SET search_path = pg_catalog LANGUAGE plpgsql AS $$
BEGIN
    PERFORM set_config('search_path', reset_val, true) FROM pg_settings WHERE name = 'search_path';
    RETURN pg_catalog.current_schemas(false);
END
$$;

-- QGIS's table of styles: where such a connection finds it, or else this one, or else beside a relation.
CREATE FUNCTION _dggs_layer_styles(relation regclass) RETURNS regclass
VOLATILE PARALLEL UNSAFE STRICT LANGUAGE sql
BEGIN ATOMIC
    SELECT styles.oid
    FROM pg_class AS styles JOIN pg_namespace AS n ON n.oid = styles.relnamespace,
        array_position(_dggs_login_schemas() || current_schemas(false), nspname) AS rank
    WHERE relname = 'layer_styles' AND (rank > 0 OR n.oid = (SELECT relnamespace FROM pg_class WHERE oid = relation))
    ORDER BY rank LIMIT 1;
END;

CREATE FUNCTION _dggs_store_style(relation regclass, name text, qml text, styles regclass, schemas name[]) RETURNS void
VOLATILE PARALLEL UNSAFE LANGUAGE plpgsql AS $$
DECLARE
    place CONSTANT text[] = (pg_catalog.pg_identify_object_as_address('pg_catalog.pg_class'::regclass, relation, 0)).object_names;
    own CONSTANT text = 'f_table_catalog = current_database() AND f_table_schema = $1[1] AND f_table_name = $1[2]';
    home text;
BEGIN
    -- The table is QGIS's own, and no part of the extension. So it is dumped, and outlives the extension.
    IF styles IS NULL THEN
        home = coalesce((SELECT s FROM unnest(schemas) AS s WHERE has_schema_privilege(s, 'CREATE') ORDER BY s <> 'public' LIMIT 1), place[1]);
        EXECUTE format(
            'CREATE TABLE %I.layer_styles (id serial PRIMARY KEY, f_table_catalog varchar, '
            'f_table_schema varchar, f_table_name varchar, f_geometry_column varchar, stylename text, styleqml xml, '
            'stylesld xml, useasdefault boolean, description text, owner varchar(63) DEFAULT CURRENT_USER, ui xml, '
            'update_time timestamp DEFAULT CURRENT_TIMESTAMP, type varchar)', home);
        styles = format('%I.layer_styles', home);
    END IF;
    home = (pg_catalog.pg_identify_object_as_address('pg_catalog.pg_class'::regclass, styles, 0)).object_names[1];
    IF home <> ALL (schemas) THEN
        RAISE NOTICE 'the style is stored in %.layer_styles, where QGIS does not look, since that schema is not on your search_path',
            quote_ident(home) USING HINT = format('Run this once, and connect again: ALTER ROLE %I IN DATABASE %I SET search_path = %s;',
                current_user, current_database(), (SELECT string_agg(quote_ident(s), ', ') FROM unnest(schemas || home::name) AS s));
    END IF;
    EXECUTE format('DELETE FROM %s WHERE %s AND stylename = $2', styles, own) USING place, name;
    EXECUTE format('UPDATE %s SET useasdefault = false WHERE %s', styles, own) USING place;
    EXECUTE format(
        'INSERT INTO %s (f_table_catalog, f_table_schema, f_table_name, f_geometry_column, stylename, styleqml, '
        'useasdefault) VALUES (current_database(), $1[1], $1[2], ''geom'', $2, $3::xml, true)', styles)
    USING place, name, qml;
EXCEPTION WHEN insufficient_privilege THEN
    RAISE insufficient_privilege USING MESSAGE = SQLERRM,
        HINT = 'Have the owner of layer_styles grant you ALL on it and on its sequence, or publish without a style.';
END
$$;

-- Removes our styles of an earlier view of the same name, since they may need columns that the new one lacks.
CREATE FUNCTION _dggs_forget_styles(relation regclass, styles regclass) RETURNS void
VOLATILE PARALLEL UNSAFE STRICT LANGUAGE plpgsql AS $$
DECLARE
    place CONSTANT text[] = (pg_catalog.pg_identify_object_as_address('pg_catalog.pg_class'::regclass, relation, 0)).object_names;
    own CONSTANT text = 'f_table_catalog = current_database() AND f_table_schema = $1[1] AND f_table_name = $1[2]';
    kept text;
BEGIN
    IF has_table_privilege(styles, 'SELECT') AND has_table_privilege(styles, 'DELETE') THEN
        EXECUTE format('DELETE FROM %s WHERE %s AND starts_with(stylename, ''dggs '')', styles, own) USING place;
    END IF;
    IF has_table_privilege(styles, 'SELECT') THEN
        EXECUTE format('SELECT string_agg(stylename, '', '') FROM %s WHERE %s', styles, own) INTO kept USING place;
    END IF;
    IF kept IS NOT NULL THEN
        RAISE NOTICE '% keeps the styles of an earlier view of that name: %', relation, kept
            USING HINT = 'If QGIS draws nothing, they need columns that are gone. Delete them from layer_styles.';
    END IF;
END
$$;

-- A function in SQL would return NULL.
CREATE FUNCTION dggs_set_style(relation regclass, style text) RETURNS void
VOLATILE PARALLEL UNSAFE STRICT LANGUAGE plpgsql AS $$
BEGIN
    EXECUTE format(
        'SELECT %1$s._dggs_store_style($1, $2, %1$s.dggs_style($1, $3), %1$s._dggs_layer_styles($1), %1$s._dggs_login_schemas())',
        (SELECT extnamespace::regnamespace FROM pg_catalog.pg_extension WHERE extname = 'dggs'))
    USING relation, 'dggs ' || lower(style), style;
END
$$;
COMMENT ON FUNCTION dggs_set_style(regclass, text) IS
    'Makes a dggs_style the default of a view or table in QGIS''s table layer_styles, which it creates if '
    'there is none. The geometry column must be named geom.';
-- Tables of raster tiles in published views.

-- A published view calls these in place of the table forms of dggs_quantize, so users' views depend on them
-- and they stay. rasters is NULL if the reader may read the table, and else holds what the view's owner reads.
CREATE FUNCTION _dggs_may_read(tiles regclass) RETURNS boolean
STABLE PARALLEL SAFE STRICT LANGUAGE sql
RETURN has_table_privilege(tiles, 'SELECT') AND (
    SELECT has_schema_privilege(relnamespace, 'USAGE') AND NOT relrowsecurity FROM pg_class WHERE oid = tiles
);

CREATE FUNCTION _dggs_quantize_given(
    rasters raster[], tiles regclass, raster_column name, band int, resolution int, grid text, method text,
    region bytea, void_edges boolean
)
RETURNS TABLE (cell dggs_cell, value float8)
STABLE PARALLEL RESTRICTED COST 10000 ROWS 100000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_quantize_given';

CREATE FUNCTION _dggs_published_quantize(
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

CREATE FUNCTION _dggs_published_quantize(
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

CREATE FUNCTION _dggs_quantize_given_tiles(
    rasters raster[], tiles regclass, raster_column name, band int, resolution int, grid text, method text,
    region bytea, void_edges boolean, tile_resolution int
)
RETURNS TABLE (tile dggs_cell, layer dggs_layer)
STABLE PARALLEL RESTRICTED COST 10000 ROWS 100 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_quantize_given_tiles';

CREATE FUNCTION _dggs_published_quantize_tiles(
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

-- A view's query, with each table that it names to dggs_quantize bound as a table in FROM is: by its oid, and
-- with the rights of the view's owner. PostgreSQL prints a query in one way, so patterns can find the calls.
CREATE FUNCTION _dggs_with_bound_tables(probe regclass) RETURNS text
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
-- Maps for QGIS and the web.
--
-- A query first becomes a draft, a view whose columns tell what to draw. The steps in PL/pgSQL keep the caller's
-- search_path, by which the names in the query are found.

-- The schema and the name for a view. What is no SQL name is taken as it is.
CREATE FUNCTION _dggs_view_name(name text) RETURNS text[]
STABLE PARALLEL RESTRICTED STRICT LANGUAGE plpgsql AS $$
DECLARE
    parts text[];
BEGIN
    BEGIN
        parts = parse_ident(name);
    EXCEPTION WHEN invalid_parameter_value THEN
        parts = ARRAY[name];
    END;
    IF cardinality(parts) > 2 OR parts[1] = '' THEN
        RAISE invalid_name USING MESSAGE = format('"%s" is not a name for a view', name), HINT = 'Use name or schema.name.';
    ELSIF cardinality(parts) = 1 AND current_schema IS NULL THEN
        RAISE invalid_schema_name USING MESSAGE = 'the search_path has no schema for the view', HINT = 'Use schema.name.';
    END IF;
    RETURN CASE cardinality(parts) WHEN 1 THEN current_schema::text || parts ELSE parts END;
END
$$;

-- Only one whole statement opens as a cursor, so the query cannot break out of the view. It is not run.
CREATE FUNCTION _dggs_draft(schema text, query text) RETURNS regclass
VOLATILE PARALLEL UNSAFE STRICT LANGUAGE plpgsql AS $$
DECLARE
    draft CONSTANT text = format('%I.%I', schema, 'dggs_draft_' || pg_backend_pid());
    probe refcursor;
    is_statement boolean = false;
BEGIN
    OPEN probe NO SCROLL FOR EXECUTE query;
    CLOSE probe;
    is_statement = true;
    EXECUTE format(E'CREATE VIEW %s AS\n%s', draft, query);
    RETURN draft;
EXCEPTION
    WHEN invalid_cursor_definition OR syntax_error THEN
        IF SQLSTATE = '42601' AND NOT is_statement THEN
            RAISE;
        END IF;
        RAISE invalid_parameter_value USING MESSAGE = 'the query must be a single SELECT', HINT = 'Pass one query that returns rows.';
    WHEN invalid_table_definition THEN
        RAISE invalid_table_definition USING MESSAGE = 'the query reads a temporary table, which QGIS cannot see',
            HINT = 'Make it a plain table, with CREATE TABLE ... AS.';
    WHEN duplicate_column THEN
        RAISE duplicate_column USING MESSAGE = SQLERRM, HINT = 'Give each column a name of its own with AS.';
END
$$;

-- A draft's columns, each with the name of its type under all domains, if that is built in or PostGIS's or ours.
CREATE FUNCTION _dggs_draft_columns(draft regclass) RETURNS TABLE (number int, name text, type text)
STABLE PARALLEL SAFE STRICT LANGUAGE sql
BEGIN ATOMIC
    SELECT attnum, attname, CASE WHEN typnamespace IN ('pg_catalog'::regnamespace, _dggs_home(), _dggs_home('postgis')) THEN typname END
    FROM pg_attribute JOIN pg_type AS t ON t.oid = _dggs_base_type(atttypid) WHERE attrelid = draft AND attnum > 0;
END;

CREATE FUNCTION _dggs_notify(message text, hint text) RETURNS void
VOLATILE PARALLEL UNSAFE STRICT LANGUAGE plpgsql AS $$
BEGIN
    RAISE NOTICE USING MESSAGE = message, HINT = hint;
END
$$;

-- The column to draw: cells before a lone layer before geometries, and the usual names before others.
CREATE FUNCTION _dggs_drawn_column(draft regclass, only_cells boolean, OUT name text, OUT type text)
VOLATILE PARALLEL UNSAFE STRICT LANGUAGE sql
BEGIN ATOMIC
    WITH shapes AS (
        SELECT c.*, count(*) OVER (PARTITION BY c.type) AS alike FROM _dggs_draft_columns(draft) AS c
        WHERE c.type IN ('dggs_cell', 'dggs_layer', 'geometry', 'geography') AND (NOT only_cells OR (c.name, c.type) = ('cell', 'dggs_cell'))
    ), chosen AS (
        SELECT s.name, s.type FROM shapes AS s WHERE s.type <> 'dggs_layer' OR alike = 1
        ORDER BY array_position('{dggs_cell, dggs_layer}', s.type), s.name NOT IN ('cell', 'geom'), number LIMIT 1
    )
    SELECT coalesce(chosen.name, CASE
        WHEN only_cells THEN _dggs_refuse('42703', 'the query returns no column named cell of type dggs_cell',
            'Name the column of cells with AS cell, or use dggs_publish_map.')
        WHEN others IS NULL THEN _dggs_refuse('42703', 'the query returns no cells, geometries or layer',
            'Return a column of the type dggs_cell, geometry or dggs_layer.')
        ELSE _dggs_refuse('42702', 'the query returns several layers: ' || others, 'Return one, or join them with dggs_calc.')
    END), chosen.type
    FROM (SELECT) AS one LEFT JOIN chosen ON true,
        LATERAL (SELECT string_agg(quote_ident(s.name), ', ') AS others FROM shapes AS s WHERE s.name IS DISTINCT FROM chosen.name) AS rest,
        _dggs_notify(format('the map shows the column %I, and not ', coalesce(chosen.name, '')) || CASE WHEN chosen.name > '' THEN others END,
            'Return only the column that is to be drawn.');
END;

-- The other columns, as the end of a select list that QGIS reads whole. What it would drop becomes text, and a name
-- that is taken gets a prefix. Layers are too long for that, and are left out if there is a drawn column.
CREATE FUNCTION _dggs_attributes(draft regclass, drawn text, taken text[]) RETURNS text
VOLATILE PARALLEL UNSAFE LANGUAGE sql
BEGIN ATOMIC
    SELECT coalesce(string_agg(format(', %s AS %I',
        CASE
            WHEN type IN ('geometry', 'geography') THEN format('%s.st_astext(q.%I)', _dggs_home('postgis'), name)
            WHEN ltrim(type, '_') IN (
                'int2', 'int4', 'int8', 'float4', 'float8', 'numeric', 'bool', 'text', 'varchar', 'bpchar', 'date',
                'time', 'timestamp', 'timestamptz', 'json', 'jsonb'
            ) THEN format(CASE WHEN atttypid = _dggs_base_type(atttypid) THEN 'q.%I' ELSE 'q.%I::pg_catalog.%I' END, name, type)
            ELSE format('q.%I::text', name)
        END,
        CASE WHEN name <> ALL (taken) THEN name ELSE (
            SELECT free FROM generate_series(1, 8) AS n, concat(repeat('source_', n), name) AS free
            WHERE free NOT IN (SELECT attname::text FROM pg_attribute WHERE attrelid = draft) ORDER BY n LIMIT 1
        ) END
    ), '' ORDER BY number), '')
    FROM _dggs_draft_columns(draft) JOIN pg_attribute ON (attrelid, attnum) = (draft, number)
    WHERE drawn IS NULL OR (name <> drawn AND type IS DISTINCT FROM 'dggs_layer');
END;

-- QGIS needs one row for each id. That is the cell, unless cells repeat.
CREATE FUNCTION _dggs_cell_key(cell text, source text, may_repeat boolean, is_materialized boolean) RETURNS text
VOLATILE PARALLEL UNSAFE STRICT SET client_min_messages = warning LANGUAGE plpgsql AS $$
DECLARE
    repeats boolean;
BEGIN
    -- Building a materialized view's index tells as much.
    IF may_repeat OR NOT is_materialized THEN
        EXECUTE format('SELECT count(*) > count(DISTINCT %s::bigint) FROM %s', cell, source) INTO repeats;
    END IF;
    RETURN CASE WHEN NOT coalesce(repeats, false) THEN cell || '::bigint' END;
EXCEPTION WHEN OTHERS THEN
    -- A query may fail now, and work when it is drawn.
    RETURN cell || '::bigint';
END
$$;

-- A view's query for cells, or for the cells of a layer.
CREATE FUNCTION _dggs_cell_map(draft regclass, drawn text, is_layer boolean, only_cells boolean, is_materialized boolean)
RETURNS text
VOLATILE PARALLEL UNSAFE STRICT LANGUAGE sql
BEGIN ATOMIC
    SELECT format(
        'SELECT %1$s AS id, %2$s.st_multi(%3$s.dggs_boundary(%4$s))::%2$s.geometry(MultiPolygon, 4326) AS geom%5$s FROM %6$s',
        coalesce(key, 'row_number() OVER ()'), _dggs_home('postgis'), _dggs_home(), cell,
        CASE WHEN is_layer THEN ', u.cell::text AS cell, u.value' || _dggs_attributes(draft, drawn, '{id, geom, cell, value}')
            ELSE _dggs_attributes(draft, CASE WHEN NOT only_cells THEN '' END, '{id, geom}')
        END, source)
    FROM format('%s::%s.dggs_cell', CASE WHEN is_layer THEN 'u.cell' ELSE format('q.%I', drawn) END, _dggs_home()) AS cell,
        format(E'(\n%s\n) AS q%s', _dggs_with_bound_tables(draft), CASE
            WHEN is_layer THEN format(', %s.dggs_unnest(q.%I) AS u', _dggs_home(), drawn)
            ELSE format(' WHERE q.%I IS NOT NULL', drawn)
        END) AS source,
        _dggs_cell_key(cell, source, NOT only_cells, is_materialized) AS key,
        _dggs_notify(CASE WHEN key IS NULL THEN 'the query returns a cell more than once, so id numbers the rows' END,
            'They are drawn over each other. Combine them with GROUP BY cell, or filter them in QGIS.');
END;

-- The dimension that all shapes of a column have. QGIS draws one kind in a layer.
CREATE FUNCTION _dggs_shared_dimension(draft regclass, shape text, postgis regnamespace) RETURNS int
VOLATILE PARALLEL UNSAFE STRICT SET client_min_messages = warning LANGUAGE plpgsql AS $$
DECLARE
    dimensions int[];
    has_no_srid boolean;
BEGIN
    EXECUTE format('SELECT array_agg(DISTINCT %1$s.st_dimension(g)), bool_or(%1$s.st_srid(g) = 0) '
        'FROM (SELECT %2$s AS g FROM %3$s AS q OFFSET 0) AS shapes WHERE NOT %1$s.st_isempty(g)', postgis, shape, draft)
    INTO dimensions, has_no_srid;
    IF has_no_srid THEN
        RAISE invalid_parameter_value USING MESSAGE = 'a geometry has SRID 0, so its place on Earth is unknown',
            HINT = 'Give it its SRID with ST_SetSRID.';
    ELSIF cardinality(dimensions) > 1 THEN
        RAISE invalid_parameter_value USING MESSAGE = 'the query mixes points, lines and polygons',
            HINT = 'Publish each kind as a map of its own, with WHERE ST_Dimension(geom) = 0, 1 or 2.';
    END IF;
    RETURN dimensions[1];
END
$$;

-- A view's query for geometries.
CREATE FUNCTION _dggs_shape_map(draft regclass, drawn text) RETURNS text
VOLATILE PARALLEL UNSAFE STRICT LANGUAGE sql
BEGIN ATOMIC
    SELECT format(
        E'SELECT row_number() OVER () AS id, %1$s.st_multi(%1$s.st_collectionextract(%1$s.st_transform(%1$s.st_force2d('
        '%1$s.st_curvetoline(%2$s)), 4326), %3$s))::%1$s.geometry(%4$s, 4326) AS geom%5$s FROM (\n%6$s\n) AS q WHERE NOT %1$s.st_isempty(%2$s)',
        postgis, shape, dimension + 1, (ARRAY['MultiPoint', 'MultiLineString', 'MultiPolygon'])[dimension + 1],
        _dggs_attributes(draft, drawn, '{id, geom}') || coalesce(walked_from, ''), _dggs_with_bound_tables(draft))
    FROM _dggs_home('postgis') AS postgis, format('q.%I::%s.geometry', drawn, postgis) AS shape,
        _dggs_shared_dimension(draft, shape, postgis) AS found, coalesce(found, _dggs_dimension(draft, postgis)) AS dimension,
        -- The style of a walk draws its legs from this, since a look-up of other rows can hang QGIS.
        LATERAL (
            SELECT CASE WHEN bool_or((name, type) = ('stop', 'int4')) AND bool_and(name <> 'walked_from') THEN format(
                ', CASE WHEN q.stop > 1 THEN %1$s.st_astext(%1$s.st_transform(lag(%2$s) OVER (), 4326)) END AS walked_from', postgis, shape
            ) END AS walked_from FROM _dggs_draft_columns(draft)
        ) AS walk,
        _dggs_notify(CASE WHEN found IS NULL THEN 'the query returns no shape yet, so the map is for '
            || (ARRAY['points', 'lines', 'polygons'])[dimension + 1] END, 'Publish it again once it has rows.');
END;

-- Drops a published view to make way for another. Returns the statements that give that one the same rights.
CREATE FUNCTION _dggs_make_way(target text, replace boolean) RETURNS text[]
VOLATILE PARALLEL UNSAFE STRICT LANGUAGE plpgsql AS $$
DECLARE
    old pg_catalog.pg_class;
BEGIN
    SELECT * INTO old FROM pg_catalog.pg_class WHERE oid = to_regclass(target);
    IF NOT FOUND THEN
        RETURN '{}';
    ELSIF NOT replace OR old.relkind NOT IN ('v', 'm') OR '{id, geom}' <> ARRAY(
        SELECT attname FROM pg_catalog.pg_attribute WHERE attrelid = old.oid AND attnum IN (1, 2) ORDER BY attnum
    ) THEN
        RAISE duplicate_table USING HINT = 'Drop it first, or choose another name.',
            MESSAGE = format('%s already exists%s', old.oid::regclass, CASE WHEN replace THEN ', and is no published map' END);
    END IF;
    EXECUTE format('DROP %s VIEW %s', CASE old.relkind WHEN 'm' THEN 'MATERIALIZED' END, target);
    RETURN ARRAY(
        SELECT format('GRANT %s ON %s TO %s %s', privilege_type, target, CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END,
            CASE WHEN is_grantable THEN 'WITH GRANT OPTION' END)
        FROM aclexplode(old.relacl)
    );
EXCEPTION WHEN dependent_objects_still_exist THEN
    RAISE dependent_objects_still_exist USING MESSAGE = format('%s cannot be replaced, since the query or another view reads it', target),
        HINT = 'Choose another name, or drop those views first.';
END
$$;

CREATE FUNCTION _dggs_create_map(target text, draft regclass, query text, is_materialized boolean, grants text[])
RETURNS regclass
VOLATILE PARALLEL UNSAFE STRICT LANGUAGE plpgsql AS $$
DECLARE
    statement text;
BEGIN
    EXECUTE format('DROP VIEW %s', draft);
    EXECUTE format('CREATE %s VIEW %s AS %s', CASE WHEN is_materialized THEN 'MATERIALIZED' END, target, query);
    IF is_materialized THEN
        BEGIN
            EXECUTE format('CREATE UNIQUE INDEX ON %s (id)', target);
        EXCEPTION WHEN unique_violation THEN
            RAISE unique_violation USING MESSAGE = 'the query returns a cell more than once',
                HINT = 'QGIS needs one row for each cell. Combine the rows with GROUP BY cell, or use dggs_publish_map.';
        END;
        EXECUTE format('CREATE INDEX ON %1$s USING gist (geom); ANALYZE %1$s', target);
    END IF;
    FOREACH statement IN ARRAY grants LOOP
        EXECUTE statement;
    END LOOP;
    RETURN target;
END
$$;

CREATE FUNCTION _dggs_restyle(relation regclass, style text) RETURNS regclass
VOLATILE PARALLEL UNSAFE LANGUAGE sql
BEGIN ATOMIC
    SELECT _dggs_forget_styles(relation, _dggs_layer_styles(relation));
    SELECT dggs_set_style(relation, style);
    SELECT relation;
END;

-- Each step takes the result of the one before, which fixes their order.
CREATE FUNCTION _dggs_publish(name text, query text, is_materialized boolean, replace boolean, only_cells boolean)
RETURNS regclass
VOLATILE PARALLEL UNSAFE STRICT LANGUAGE sql
BEGIN ATOMIC
    SELECT _dggs_create_map(target, draft, map, is_materialized, _dggs_make_way(target, replace))
    FROM _dggs_view_name(name) AS place, format('%I.%I', place[1], place[2]) AS target, _dggs_draft(place[1], query) AS draft,
        _dggs_drawn_column(draft, only_cells) AS drawn,
        CAST(CASE WHEN drawn.type IN ('geometry', 'geography') THEN _dggs_shape_map(draft, drawn.name)
            ELSE _dggs_cell_map(draft, drawn.name, drawn.type = 'dggs_layer', only_cells, is_materialized)
        END AS text) AS map;
END;

CREATE FUNCTION dggs_publish_map(
    name text, query text, style text = NULL, materialized boolean = false, replace boolean = true
)
RETURNS regclass
VOLATILE PARALLEL UNSAFE LANGUAGE sql
RETURN _dggs_restyle(_dggs_publish(name, query, coalesce(materialized, false), coalesce(replace, true), false), style);
COMMENT ON FUNCTION dggs_publish_map(text, text, text, boolean, boolean) IS
    'Makes a view for QGIS from a query that returns cells, geometries or one layer, with a dggs_style as its default. '
    'It replaces a published map of that name, and keeps the rights on it.';

CREATE FUNCTION dggs_publish(name text, query text, materialized boolean = false, style text = NULL)
RETURNS regclass
VOLATILE PARALLEL UNSAFE LANGUAGE sql
RETURN _dggs_restyle(_dggs_publish(name, query, coalesce(materialized, false), false, true), style);
COMMENT ON FUNCTION dggs_publish(text, text, boolean, text) IS
    'Makes a view for QGIS from a query that returns a column named cell. Prefer dggs_publish_map, which also takes '
    'geometries and layers, and can replace a view.';

CREATE FUNCTION dggs_as_mvt(layer dggs_layer, z int, x int, y int, name text = 'cells', statistic text = 'mean')
RETURNS bytea
IMMUTABLE PARALLEL SAFE STRICT COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_as_mvt';
COMMENT ON FUNCTION dggs_as_mvt(dggs_layer, int, int, int, text, text) IS
    'A vector tile of under 1 MB, with a polygon and a value for each cell. Zoomed out, its cells are coarser than the '
    'layer''s, and have the ''mean'', ''min'', ''max'', ''sum'' or ''mode'' of those in them.';
-- Functions whose names start with an underscore all get the same comment.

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
