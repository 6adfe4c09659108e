-- Zones large enough for a machine to follow, and a sampling site in each.
--
-- It reads the tables field (geom) and performance (rast).
-- Run it with: psql -v resolution=19 -v min_area=5000 -f examples/workable_zones.sql

CREATE TABLE performance_layer AS
SELECT dggs_layer(rast, :resolution, region => geom) AS layer FROM field, performance;

-- Zones are ordered, so a speck had better join the next zone up or down than one further off.
CREATE TABLE workable AS
SELECT dggs_zones(layer, 4, 'quantile') AS speckled,
       dggs_generalize(
           dggs_zones(layer, 4, 'quantile'), :min_area, enforce_min_area => true,
           distances => (SELECT jsonb_agg(ARRAY[a, b, (b - a) / 3.0])
                         FROM generate_series(1, 4) AS a, generate_series(a + 1, 4) AS b)
       ) AS zones
FROM performance_layer;

CREATE TABLE workable_sites AS
SELECT s.* FROM field, performance_layer, workable, dggs_select_sites(geom, layer, zones => zones) AS s;

SELECT (dggs_generalization_cost(speckled, speckled, :min_area)).patches AS patches_before,
       (dggs_generalization_cost(speckled, zones, :min_area)).patches AS patches_after
FROM workable;

SELECT zone, ST_AsText(geom, 6) AS site, note FROM workable_sites ORDER BY zone;
