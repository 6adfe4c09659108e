-- From a DEM to mean soil loss, its 95% interval, and the share of the field that may pass a tolerance.
--
-- It reads the tables field (geom) and dem (rast). Soil loss and the tolerance are in t/ha a year.
-- Run it with: psql -v resolution=19 -v rmse=0.7 -v tolerance=11.2 -f examples/soil_loss.sql

-- 1. Take the whole DEM, since water comes into the field from above it.
CREATE TABLE elevation AS
SELECT dggs_quantize_agg(rast, :resolution) AS layer FROM dem;

-- 2. Soil loss on 50 equally likely DEMs. Put in your own R, K and C: these are only typical of a dry
--    climate, a silt loam, and wheat with its residue left on.
CREATE TABLE soil_loss AS
SELECT (dggs_ensemble(dggs_clip(dggs_soil_loss(s.layer, r => 500, k => 0.04, c => 0.05), field.geom))).*
FROM field, elevation, dggs_simulate_dem(elevation.layer, rmse => :rmse, realizations => 50) AS s;

CREATE VIEW soil_loss_cells AS
SELECT cell, m.value AS soil_loss, greatest(m.value - c.value, 0) AS low, m.value + c.value AS high
FROM soil_loss, dggs_unnest(mean) AS m JOIN dggs_unnest(ci95) AS c USING (cell);

-- 3. How much of the field may lose more than it can bear.
CREATE VIEW soil_loss_summary AS
SELECT avg(soil_loss) AS mean_loss,
       sum(dggs_area(cell) * (high > :tolerance)::int) / sum(dggs_area(cell)) AS share_at_risk
FROM soil_loss_cells;

SELECT * FROM soil_loss_summary;
