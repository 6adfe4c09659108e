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
