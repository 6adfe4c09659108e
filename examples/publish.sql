-- A farm's zones, sites and maps as layers for QGIS. Move a field's boundary there, and its sites follow.
--
-- It reads two tables of one row each: field (geom), and maps (performance, elevation), which are layers.

-- Views are computed on each redraw, so they always show the present boundary.
SELECT dggs_publish('zone_cells', $$
    SELECT cell, value::int AS zone FROM field, maps, dggs_unnest(dggs_zones(dggs_clip(performance, geom)))
$$, style => 'zones');

SELECT dggs_publish('site_cells', $$
    SELECT cell, zone, rank, error FROM field, maps, dggs_select_sites(geom, performance, elevation)
$$, style => 'sites');

SELECT dggs_publish('boundary_distance', $$
    SELECT cell, distance FROM field, dggs_distance_transform(geom, 12, 19)
$$, style => 'distance');

-- Materialized views are indexed, and keep their rows until REFRESH MATERIALIZED VIEW.
SELECT dggs_publish('elevation_cells', $$
    SELECT cell, value AS elevation FROM maps, dggs_unnest(elevation)
$$, materialized => true, style => 'elevation');

SELECT dggs_publish('soil_loss_map', $$
    SELECT cell, value AS soil_loss FROM maps, dggs_unnest(dggs_soil_loss(elevation, 2000, 0.04, 0.2))
$$, materialized => true, style => 'soil_loss');
