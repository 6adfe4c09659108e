-- From a field's boundary, imagery and DEM to its management zones and soil sampling sites.
--
-- It reads three tables: field (geom), seasons (rast), with one row a season, and dem (rast), which may
-- be empty. Run it with: psql -v resolution=19 -v headland=30 -f examples/sites.sql

-- 1. Put each season on the field's cells.
CREATE TABLE season_layers AS
SELECT (SELECT dggs_layer_agg(cell, value)
        FROM dggs_quantize(rast, :resolution, method => 'mean', region => field.geom)) AS layer
FROM seasons, field;

-- 2. Several seasons make an F-index, and one is used as it is. Slope needs a little terrain around the field.
CREATE TABLE maps AS
SELECT CASE WHEN (SELECT count(*) FROM seasons) = 1 THEN (SELECT layer FROM season_layers)
            ELSE (SELECT dggs_fertility_index(layer) FROM season_layers) END AS performance,
       (SELECT dggs_layer_agg(cell, value)
        FROM dem, dggs_quantize(rast, :resolution,
                                region => ST_Buffer(ST_Transform(geom, 4326)::geography, 30)::geometry)) AS elevation
FROM field;

-- 3. Six zones, and the best site in each.
CREATE TABLE zone_polygons AS
SELECT value::int AS zone, geom FROM maps, dggs_polygons(dggs_zones(performance, 6));

CREATE TABLE sites AS
SELECT s.* FROM field, maps, dggs_select_sites(geom, performance, elevation, headland => :headland) AS s;

CREATE TABLE site_report AS
SELECT r.* FROM field, maps, dggs_site_report(geom, performance, elevation, headland => :headland) AS r;

SELECT zone, rank, round(ST_X(geom)::numeric, 6) AS longitude, round(ST_Y(geom)::numeric, 6) AS latitude,
       round(error::numeric, 3) AS error, note
FROM sites ORDER BY zone;

SELECT zone, objective, round(at_site::numeric, 3) AS at_site, round(mean::numeric, 3) AS zone_mean,
       round(improvement::numeric) AS "improvement %"
FROM site_report ORDER BY zone, objective;
