-- From the boundaries, imagery and DEM of some fields to their management zones and soil sampling plans.
--
-- It reads three tables: fields (name, geom), seasons (season, rast), whose rasters may be tiles, and dem (rast),
-- which may be empty. Run it with: psql -v resolution=19 -v headland=30 -f examples/sites.sql

-- Put each season on the cells around each field. Slope needs a little terrain beyond the boundary.
CREATE VIEW surroundings AS
SELECT name, geom, ST_Buffer(ST_Transform(geom, 4326)::geography, 30)::geometry AS around FROM fields;

CREATE TABLE season_layers AS
SELECT name, season, dggs_quantize_agg(rast, :resolution, 'disdyakis', 'mean', 1, around) AS layer
FROM surroundings, seasons GROUP BY name, season;

\ir plans.sql
