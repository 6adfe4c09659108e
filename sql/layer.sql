-- The type dggs_layer, and its functions and operators.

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

CREATE FUNCTION _dggs_layer_final(internal) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_layer_final';

CREATE AGGREGATE dggs_layer_agg(cell dggs_cell, value float8) (
    SFUNC = _dggs_layer_step, FINALFUNC = _dggs_layer_final, STYPE = internal, COMBINEFUNC = _dggs_layer_combine,
    SERIALFUNC = _dggs_layer_serialize, DESERIALFUNC = _dggs_layer_deserialize, PARALLEL = SAFE
);
COMMENT ON AGGREGATE dggs_layer_agg(dggs_cell, float8) IS
    'A layer from rows. NULL and NaN are skipped, and a repeated cell is an error.';

-- The state of aggregates that gather whole layers.
CREATE FUNCTION _dggs_list_step(internal, dggs_layer) RETURNS internal
IMMUTABLE PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_list_step';

CREATE FUNCTION _dggs_list_combine(internal, internal) RETURNS internal
IMMUTABLE PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_list_combine';

CREATE FUNCTION _dggs_list_serialize(internal) RETURNS bytea
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_list_serialize';

CREATE FUNCTION _dggs_list_deserialize(bytea, internal) RETURNS internal
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_list_deserialize';

CREATE FUNCTION dggs_unnest(layer dggs_layer) RETURNS TABLE (cell dggs_cell, value float8)
IMMUTABLE PARALLEL SAFE STRICT ROWS 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_unnest';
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

-- Equal layers have equal bytes.
CREATE FUNCTION _dggs_layer_eq(dggs_layer, dggs_layer) RETURNS boolean
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE internal AS 'byteaeq';

CREATE FUNCTION _dggs_layer_ne(dggs_layer, dggs_layer) RETURNS boolean
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE internal AS 'byteane';

CREATE OPERATOR = (
    LEFTARG = dggs_layer, RIGHTARG = dggs_layer, FUNCTION = _dggs_layer_eq,
    COMMUTATOR = =, NEGATOR = <>
);
COMMENT ON OPERATOR = (dggs_layer, dggs_layer) IS 'Has the same cells and values.';
CREATE OPERATOR <> (
    LEFTARG = dggs_layer, RIGHTARG = dggs_layer, FUNCTION = _dggs_layer_ne,
    COMMUTATOR = <>, NEGATOR = =
);
COMMENT ON OPERATOR <> (dggs_layer, dggs_layer) IS 'Differs in a cell or a value.';

CREATE FUNCTION _dggs_apply(dggs_layer, text, dggs_layer) RETURNS dggs_layer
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
