-- Views for QGIS.

-- The columns of a probe view, as a select list that QGIS reads whole: what it would drop becomes text,
-- and a name that the key or the outline needs gets a prefix.
CREATE FUNCTION _dggs_published_columns(probe regclass, postgis regnamespace) RETURNS text
STABLE PARALLEL SAFE STRICT LANGUAGE sql
BEGIN ATOMIC
    SELECT string_agg(format('%s AS %I',
        CASE
            WHEN t.typname IN ('geometry', 'geography') THEN format('%s.st_astext(q.%I)', postgis, a.attname)
            WHEN t.typnamespace = 'pg_catalog'::regnamespace AND ltrim(t.typname, '_') IN (
                'int2', 'int4', 'int8', 'float4', 'float8', 'numeric', 'bool', 'text', 'varchar', 'bpchar', 'date',
                'time', 'timestamp', 'timestamptz', 'json', 'jsonb'
            ) THEN format('q.%I', a.attname)
            ELSE format('q.%I::text', a.attname)
        END,
        CASE WHEN a.attname IN ('id', 'geom') THEN 'source_' || a.attname::text ELSE a.attname::text END
    ), ', ' ORDER BY a.attnum)
    FROM pg_attribute AS a JOIN pg_type AS t ON t.oid = a.atttypid
    WHERE a.attrelid = probe AND a.attnum > 0;
END;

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

-- It keeps the caller's search_path, by which the names in the query are found.
CREATE FUNCTION dggs_publish(name text, query text, materialized boolean = false, style text = NULL)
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
COMMENT ON FUNCTION dggs_publish(text, text, boolean, text) IS
    'Makes a view for QGIS from a query that returns each cell once, in a column named cell. A materialized '
    'one is indexed, and suits large layers. style names a dggs_style to be its default.';
