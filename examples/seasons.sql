-- From a stack of cloudy images to a cloud-free median for each summer, and a table by parcel.
--
-- It reads the tables images (date, ndvi, cloud), whose rasters may be tiles, and parcels (id, geom). A cloud is 1.
-- Run it with: psql -v resolution=20 -f examples/seasons.sql

CREATE TABLE scenes AS
SELECT date, dggs_quantize_agg(ndvi, :resolution, 'disdyakis', 'nearest') AS ndvi,
       dggs_quantize_agg(cloud, :resolution, 'disdyakis', 'nearest') AS cloud
FROM images GROUP BY date;

CREATE TABLE summers AS
SELECT extract(year FROM date)::int AS year,
       dggs_composite(dggs_calc('CASE WHEN cloud = 0 THEN ndvi END', scenes), 'median') AS ndvi
FROM scenes WHERE extract(month FROM date) BETWEEN 5 AND 9 GROUP BY year;

CREATE TABLE parcel_summers AS
SELECT id, year, area / 10000 AS hectares, mean, stddev FROM summers, parcels, dggs_stats(ndvi, geom);
