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
