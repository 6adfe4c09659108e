-- Joins a fine DEM and a coarse one into one surface on hexagons, after Li et al.
--
-- It reads three tables of raster tiles, fine (rast), coarse (rast) and datum_shift (rast), and the table
-- control (geom) of surveyed points with Z. datum_shift holds what takes the coarse DEM's heights to the
-- fine one's vertical datum. Run it with: psql -v resolution=22 -v feather=500 -f examples/terrain.sql

-- 1. Put both sources on one grid. Shifting a datum is adding a layer.
CREATE TABLE sources AS
SELECT 1 AS priority, dggs_quantize_agg(rast, :resolution, 'isea3h_canada') AS layer FROM fine
UNION ALL
SELECT 2, (SELECT dggs_quantize_agg(rast, :resolution, 'isea3h_canada') FROM coarse)
        + (SELECT dggs_quantize_agg(rast, :resolution, 'isea3h_canada') FROM datum_shift);

-- 2. The fine source wins, and blends into the coarse one at its edge.
CREATE TABLE surface AS
SELECT dggs_merge(array_agg(layer ORDER BY priority), :feather) AS layer FROM sources;

-- 3. Every coarser zoom level, down to resolution 16.
CREATE TABLE pyramid AS
SELECT p.* FROM surface, dggs_pyramid(layer, 16, rounded => true) AS p;

-- 4. What the rasters said at the control points, before quantization.
CREATE TABLE control_heights AS
SELECT geom, coalesce(
    (SELECT max(ST_Value(rast, p)) FROM fine, ST_Transform(geom, ST_SRID(rast)) AS p WHERE ST_Intersects(rast, p)),
    (SELECT max(ST_Value(rast, p)) FROM coarse, ST_Transform(geom, ST_SRID(rast)) AS p WHERE ST_Intersects(rast, p))
    + (SELECT max(ST_Value(rast, p)) FROM datum_shift, ST_Transform(geom, ST_SRID(rast)) AS p WHERE ST_Intersects(rast, p))
) AS source_height
FROM control;

CREATE TABLE accuracy AS
SELECT (SELECT sqrt(avg((source_height - ST_Z(geom)) ^ 2)) FROM control_heights) AS rmse_before, a.*
FROM surface, dggs_accuracy(layer, (SELECT ST_Collect(geom) FROM control)) AS a;

SELECT points, rmse_before, rmse AS rmse_after, bias FROM accuracy;

-- 5. A GeoJSON feature that describes the result.
CREATE TABLE metadata AS
SELECT dggs_metadata(
    layer, '{"source_name": "fine over coarse", "vertical_unit": "m"}',
    control => (SELECT ST_Collect(geom) FROM control),
    source_values => (SELECT ST_Collect(ST_Force3D(ST_Force2D(geom), source_height)) FROM control_heights)
) AS feature
FROM surface;

SELECT jsonb_pretty(feature -> 'properties') AS metadata FROM metadata;
