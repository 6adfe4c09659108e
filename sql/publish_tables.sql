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
