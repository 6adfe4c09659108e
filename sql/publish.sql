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

-- It keeps the caller's search_path, by which the names in the query are found.
CREATE FUNCTION dggs_publish(name text, query text, materialized boolean = false, style text = NULL)
RETURNS regclass
VOLATILE PARALLEL UNSAFE LANGUAGE plpgsql AS $$
DECLARE
    postgis CONSTANT regnamespace = (SELECT extnamespace FROM pg_catalog.pg_extension WHERE extname = 'postgis');
    body CONSTANT text = rtrim(query, E'; \t\r\n');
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
