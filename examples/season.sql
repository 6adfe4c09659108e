-- A season from what dggs-load has loaded: yield maps, zones and sampling plans for every field.
--
-- Run it with: psql -v resolution=19 -v headland=30 -f examples/season.sql

-- Boundaries of one name are the parts of one field.
CREATE VIEW surroundings AS
SELECT name, ST_Union(geom) AS geom, ST_Buffer(ST_Union(geom)::geography, 30)::geometry AS around
FROM farm.fields GROUP BY name;

CREATE VIEW dem AS SELECT rast FROM farm.dems;

-- One layer for each band of each date. Files without a date are a season each.
CREATE TABLE band_layers AS
SELECT name, coalesce(date::text, 'source ' || source) AS season, band,
       dggs_quantize_agg(rast, :resolution, 'disdyakis', CASE band WHEN 'cloud' THEN 'max' ELSE 'mean' END, 1, around
                         ORDER BY source) AS layer
FROM surroundings, farm.scenes WHERE band IN ('index', 'ndvi', 'red', 'nir', 'cloud') GROUP BY 1, 2, 3;

-- Each harvest on each field that it touches. A flow is better than a yield, which the monitor has made from it.
CREATE TABLE harvests AS
SELECT f.name, source, kind.reading, percentile_cont(0.9) WITHIN GROUP (ORDER BY swath) AS swath,
       ST_Collect(ST_PointZM(ST_X(l.geom), ST_Y(l.geom),
                             coalesce(CASE kind.reading WHEN 'flow' THEN flow ELSE yield END, 'NaN'),
                             coalesce(time, seq), 4326) ORDER BY seq) AS track
FROM farm.logs AS l JOIN surroundings AS f ON ST_Intersects(l.geom, f.around)
JOIN (SELECT source, CASE WHEN count(flow) > 0 THEN 'flow' WHEN count(yield) > 0 THEN 'yield' END AS reading
      FROM farm.logs GROUP BY source) AS kind USING (source)
WHERE kind.reading IS NOT NULL GROUP BY 1, 2, 3 HAVING bool_or(ST_Intersects(l.geom, f.geom));

CREATE TABLE yield_maps AS
SELECT name, source, dggs_yield_map(track, swath, geom, :resolution, reading) AS layer
FROM harvests JOIN surroundings USING (name);

CREATE TABLE season_layers AS
SELECT name, dggs_calc('CASE WHEN coalesce(cloud, 0) = 0 THEN coalesce(index, (nir - red) / nullif(nir + red, 0)) END', bands)
    AS layer
FROM (SELECT name, dggs_composite(layer, 'mean') FILTER (WHERE band IN ('index', 'ndvi')) AS index,
             dggs_mosaic(layer) FILTER (WHERE band = 'red') AS red, dggs_mosaic(layer) FILTER (WHERE band = 'nir') AS nir,
             dggs_mosaic(layer) FILTER (WHERE band = 'cloud') AS cloud
      FROM band_layers GROUP BY name, season) AS bands
UNION ALL SELECT name, layer FROM yield_maps;

\ir plans.sql
