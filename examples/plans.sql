-- The second half of sites.sql and season.sql: from each field's seasons to its zones and its sampling plan.
--
-- It reads surroundings (name, geom, around), season_layers (name, layer) and dem (rast).

-- Several seasons make an F-index, and one is used as it is.
CREATE TABLE maps AS
SELECT name, geom,
       CASE WHEN (SELECT count(layer) FROM season_layers AS s WHERE s.name = f.name) = 1
            THEN (SELECT dggs_mosaic(layer) FROM season_layers AS s WHERE s.name = f.name)
            ELSE (SELECT dggs_fertility_index(layer) FROM season_layers AS s WHERE s.name = f.name) END AS performance,
       (SELECT dggs_quantize_agg(rast, :resolution, 'disdyakis', 'bilinear', 1, around) FROM dem) AS elevation
FROM surroundings AS f;

-- Zones that a machine can follow, and a walk to a site in each.
CREATE TABLE zone_layers AS SELECT name, dggs_management_zones(geom, ARRAY[performance]) AS zones FROM maps;

CREATE TABLE zone_polygons AS
SELECT name, value::int AS zone, area, o.geom FROM maps JOIN zone_layers USING (name), dggs_outlines(zones, maps.geom) AS o;

CREATE TABLE sites AS
SELECT name, stop, zone, s.geom, walk, CASE WHEN zones IS NULL THEN 'the field has no imagery' ELSE note END AS note
FROM maps JOIN zone_layers USING (name)
LEFT JOIN dggs_sampling_plan(maps.geom, zones, performance, elevation, headland => :headland) AS s ON true;

SELECT name, stop, zone, round(ST_X(geom)::numeric, 6) AS longitude, round(ST_Y(geom)::numeric, 6) AS latitude,
       round(walk) AS walk, note
FROM sites ORDER BY name, stop;

SELECT name, zone, round(area::numeric / 10000, 2) AS hectares, round(mean::numeric, 3) AS mean
FROM maps JOIN zone_layers USING (name), dggs_zonal_stats(performance, zones) ORDER BY name, zone;
