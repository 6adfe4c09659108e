-- Styles for QGIS.
--
-- These functions keep the caller's search_path, by which QGIS finds layer_styles too.

-- Each style's value column is the first of its names that a view has, or else the view's first number.
CREATE FUNCTION _dggs_styles() RETURNS TABLE (style text, columns text[], colors text[], breaks float8[])
IMMUTABLE PARALLEL SAFE ROWS 5 LANGUAGE sql
BEGIN ATOMIC
    VALUES
        ('zones', '{zone, value}'::text[], '{#8c510a, #d8b365, #f6e8c3, #c7eae5, #5ab4ac, #01665e}'::text[], NULL::float8[]),
        ('sites', '{zone, value}', '{#ffffff}', NULL),
        ('distance', '{distance, value}', '{#ffffcc, #c7e9b4, #7fcdbb, #41b6c4, #1d91c0, #225ea8, #0c2c84}', NULL),
        ('elevation', '{elevation, value, mean}', '{#2f7d4f, #6aa763, #a9c77c, #e6e09b, #d9b372, #b5824f, #8a5a3b, #f2ece4}', NULL),
        -- Tonnes per hectare and year. 11.2 is the usual tolerance of deep soils.
        ('soil_loss', '{soil_loss, value, mean}', '{#ffffb2, #fed976, #feb24c, #fd8d3c, #f03b20, #bd0026}', '{0, 2, 5, 11.2, 25, 50}');
END;

CREATE FUNCTION _dggs_xml(content text) RETURNS text
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE sql
RETURN replace(replace(replace(content, '&', '&amp;'), '<', '&lt;'), '"', '&quot;');

CREATE FUNCTION _dggs_fill(number bigint, color text) RETURNS text
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE sql
RETURN '<symbol type="fill" name="' || number::text || '"><layer class="SimpleFill"><prop k="color" v="' || color
    || '"/><prop k="outline_color" v="' || color || '"/><prop k="outline_width" v="0"/></layer></symbol>';

CREATE FUNCTION dggs_style(relation regclass, style text) RETURNS text
STABLE PARALLEL RESTRICTED STRICT LANGUAGE plpgsql AS $$
DECLARE
    known record;
    attribute name;
    field text;
    steps float8[];
    low float8;
    high float8;
    renderer text;
BEGIN
    SELECT * INTO known FROM @extschema@._dggs_styles() AS s WHERE s.style = translate(lower(dggs_style.style), ' ', '_');
    IF NOT FOUND THEN
        RAISE invalid_parameter_value USING MESSAGE = format('unknown style "%s"', left(style, 60)),
            HINT = 'Use one of ''zones'', ''sites'', ''distance'', ''elevation'', ''soil_loss''.';
    END IF;
    SELECT a.attname INTO attribute
    FROM pg_catalog.pg_attribute AS a
    WHERE a.attrelid = relation AND a.attnum > 0 AND a.attname <> 'id'
        AND a.atttypid = ANY ('{int2, int4, int8, float4, float8, numeric}'::regtype[])
    ORDER BY array_position(known.columns, a.attname::text), a.attnum
    LIMIT 1;
    IF attribute IS NULL AND known.style <> 'sites' THEN
        RAISE undefined_column USING MESSAGE = format('%s has no column of numbers for the style "%s"', relation, known.style),
            HINT = format('Give it a column named %s.', known.columns[1]);
    END IF;
    field = @extschema@._dggs_xml(attribute);

    IF known.style = 'sites' THEN
        RETURN '<qgis version="3.22" labelsEnabled="1"><renderer-v2 type="singleSymbol"><symbols>'
            '<symbol type="fill" name="0"><layer class="CentroidFill"><symbol type="marker" name="@0@0">'
            '<layer class="SimpleMarker"><prop k="name" v="circle"/><prop k="size" v="6"/>'
            '<prop k="color" v="#ffffff"/><prop k="outline_color" v="#000000"/></layer></symbol></layer></symbol>'
            '</symbols></renderer-v2><labeling type="simple"><settings><text-style fontSize="10" fontWeight="75" '
            'textColor="0,0,0,255" fieldName="' || coalesce(field, '') || '"/><placement placement="1" quadOffset="4"/>'
            '<rendering drawLabels="1" displayAll="1"/></settings></labeling></qgis>';
    ELSIF known.style = 'zones' THEN
        EXECUTE format('SELECT ARRAY(SELECT DISTINCT %1$I::float8 FROM %2$s WHERE %1$I IS NOT NULL ORDER BY 1 LIMIT 1000)',
            attribute, relation) INTO steps;
        SELECT format('type="categorizedSymbol" attr="%s"><categories>%s</categories><symbols>%s</symbols>', field,
            string_agg(format('<category value="%1$s" label="Zone %1$s" symbol="%2$s" render="true"/>', zone, n), '' ORDER BY n),
            string_agg(@extschema@._dggs_fill(n, known.colors[
                CASE WHEN cardinality(steps) > 6 THEN (n - 1) % 6 + 1 ELSE round(1 + 5.0 * (n - 1) / greatest(cardinality(steps) - 1, 1)) END
            ]), '' ORDER BY n))
        INTO renderer FROM unnest(steps) WITH ORDINALITY AS s (zone, n);
    ELSE
        steps = known.breaks;
        IF steps IS NULL THEN
            EXECUTE format('SELECT coalesce(min(%1$I), 0), coalesce(max(%1$I), 0) FROM %2$s WHERE abs(%1$I::float8) < 1e30',
                attribute, relation) INTO low, high;
            steps = ARRAY(SELECT low + (high - low) * (n - 1) / cardinality(known.colors)
                          FROM generate_subscripts(known.colors, 1) AS n);
        END IF;
        -- The outer classes are open, so that a view whose values change still draws every cell.
        SELECT format('type="graduatedSymbol" attr="%s"><ranges>%s</ranges><symbols>%s</symbols>', field,
            string_agg(format('<range lower="%s" upper="%s" label="from %s" symbol="%s" render="true"/>',
                CASE n WHEN 1 THEN -1e30 ELSE step END, coalesce(steps[n + 1], 1e30), trim_scale(round(step::numeric, 2)), n), '' ORDER BY n),
            string_agg(@extschema@._dggs_fill(n, known.colors[n]), '' ORDER BY n))
        INTO renderer FROM unnest(steps) WITH ORDINALITY AS s (step, n);
    END IF;
    RETURN '<qgis version="3.22"><renderer-v2 ' || renderer || '</renderer-v2></qgis>';
END
$$;
COMMENT ON FUNCTION dggs_style(regclass, text) IS
    'The QGIS style ''zones'', ''sites'', ''distance'', ''elevation'' or ''soil_loss'' as QML, fitted to a '
    'table or view.';

CREATE FUNCTION dggs_set_style(relation regclass, style text) RETURNS void
VOLATILE PARALLEL UNSAFE STRICT LANGUAGE plpgsql AS $$
DECLARE
    qml CONSTANT text = @extschema@.dggs_style(relation, style);
    place CONSTANT text[] = (pg_catalog.pg_identify_object_as_address('pg_catalog.pg_class'::regclass, relation, 0)).object_names;
    styles regclass = coalesce(to_regclass('layer_styles'), to_regclass('public.layer_styles'));
    home name = CASE WHEN has_schema_privilege(to_regnamespace('public'), 'CREATE') THEN 'public' ELSE place[1] END;
    own CONSTANT text = 'f_table_catalog = current_database() AND f_table_schema = $1[1] AND f_table_name = $1[2]';
BEGIN
    -- The table is QGIS's own, and no part of the extension. So it is dumped, and outlives the extension.
    IF styles IS NULL THEN
        EXECUTE format(
            'CREATE TABLE IF NOT EXISTS %I.layer_styles (id serial PRIMARY KEY, f_table_catalog varchar, '
            'f_table_schema varchar, f_table_name varchar, f_geometry_column varchar, stylename text, styleqml xml, '
            'stylesld xml, useasdefault boolean, description text, owner varchar(63) DEFAULT CURRENT_USER, ui xml, '
            'update_time timestamp DEFAULT CURRENT_TIMESTAMP, type varchar)', home);
        styles = format('%I.layer_styles', home);
    END IF;
    EXECUTE format('DELETE FROM %s WHERE %s AND stylename = $2', styles, own) USING place, 'dggs ' || lower(style);
    EXECUTE format('UPDATE %s SET useasdefault = false WHERE %s', styles, own) USING place;
    EXECUTE format(
        'INSERT INTO %s (f_table_catalog, f_table_schema, f_table_name, f_geometry_column, stylename, styleqml, '
        'useasdefault) VALUES (current_database(), $1[1], $1[2], ''geom'', $2, $3::xml, true)', styles)
    USING place, 'dggs ' || lower(style), qml;
EXCEPTION WHEN insufficient_privilege THEN
    RAISE insufficient_privilege USING MESSAGE = SQLERRM,
        HINT = 'Have the owner of layer_styles grant you ALL on it and on its sequence, or publish without a style.';
END
$$;
COMMENT ON FUNCTION dggs_set_style(regclass, text) IS
    'Makes a dggs_style the default of a view or table in QGIS''s table layer_styles, which it creates if '
    'there is none. The geometry column must be named geom.';
