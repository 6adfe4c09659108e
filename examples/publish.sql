-- A farm's maps as layers for QGIS. Move a field's boundary there, and its zones and its sampling walk follow.
--
-- It reads two tables of one row each: field (geom), and maps (performance, elevation), which are layers.

-- Plain views are computed on each redraw, so they always show the present boundary.
SELECT dggs_publish_map('zone_map', $$
    SELECT value::int AS zone, o.geom
    FROM field AS f, maps, dggs_outlines(dggs_management_zones(f.geom, ARRAY[performance], 3), f.geom) AS o
$$, 'zones');

SELECT dggs_publish_map('walk_map', $$
    SELECT p.*
    FROM field AS f, maps,
         dggs_sampling_plan(f.geom, dggs_management_zones(f.geom, ARRAY[performance], 3), performance, elevation, 3) AS p
$$, 'walk');

SELECT dggs_publish_map('yield_map', 'SELECT performance FROM maps', 'yield');

-- Materialized views are indexed, and keep their rows until REFRESH MATERIALIZED VIEW.
SELECT dggs_publish_map('rate_map', $$
    SELECT p.* FROM field AS f, maps, dggs_prescription(performance * (120 / (dggs_stats(performance)).mean), f.geom) AS p
$$, 'rates', materialized => true);

SELECT dggs_publish_map('elevation_map', 'SELECT elevation FROM maps', 'elevation', materialized => true);
SELECT dggs_publish_map('stream_map', 'SELECT s.* FROM maps, dggs_streams(elevation, 5000) AS s', 'streams', materialized => true);
SELECT dggs_publish_map('pond_map', 'SELECT d.* FROM maps, dggs_depressions(elevation, 0.01) AS d', 'ponds', materialized => true);
SELECT dggs_publish_map('wetness_map', 'SELECT dggs_wetness_index(elevation) FROM maps', 'wetness', materialized => true);
SELECT dggs_publish_map('soil_loss_map', 'SELECT dggs_soil_loss(elevation, 2000, 0.04, 0.2) FROM maps', 'soil_loss', materialized => true);
