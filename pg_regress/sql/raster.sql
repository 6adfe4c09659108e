\set SHOW_CONTEXT never
CREATE TABLE r AS
SELECT ST_AddBand(ST_MakeEmptyRaster(10, 10, 500000, 5000000, 10, -10, 0, 0, 32632), '8BUI'::text, 7) AS rast;
SELECT method, round(min(value)::numeric, 9) AS min, round(max(value)::numeric, 9) AS max, min(dggs_resolution(cell))
FROM r, unnest('{nearest, Bilinear, cubic, mean, min, max, mode}'::text[]) AS method, dggs_quantize(rast, method => method)
GROUP BY method ORDER BY lower(method);
SELECT round(sum(value)::numeric, 6) AS total FROM dggs_quantize('r', 'rast', method => 'sum');

SELECT count(*) FROM r, dggs_quantize(ST_SetSRID(rast, 0));
SELECT count(*) FROM r, dggs_quantize(ST_SetGeoReference(rast, 0, 0, 1, -1, 0, 0));
SELECT count(*) FROM r, dggs_quantize(ST_SetSRID(rast, 4326));
SELECT count(*) FROM r, dggs_quantize(rast, band => 2);
SELECT count(*) FROM r, dggs_quantize(rast, 27);
SELECT count(*) FROM r, dggs_quantize(rast, method => 'lanczos');
SELECT count(*) FROM dggs_quantize('r', 'pixels');
DROP TABLE r;
