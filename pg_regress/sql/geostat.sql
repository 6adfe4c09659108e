\set SHOW_CONTEXT never
-- With a linear variogram, the middle of three points in a line is the mean of the others, with variance 10 / 100.
CREATE TABLE t AS SELECT 'SRID=32632;MULTIPOINT(500000 5000000 1, 500010 5000000 5, 500020 5000000 3)'::geometry AS g;
SELECT observed, round(value::numeric, 3) AS value, round(variance::numeric, 3) AS variance
FROM t, dggs_cross_validate(g, '{"model": "linear", "psill": 1, "range": 100}') WHERE seq = 2;
SELECT round(distance) AS distance, semivariance, pairs FROM t, dggs_variogram(g, 15, 30);

SELECT count(*) FROM t, dggs_krige(g, 19, variogram => '{"model": "linear", "sill": 1, "range": 100}');
SELECT count(*) FROM t, dggs_krige(g, 19, variogram => '{"model": "cubic", "psill": 1, "range": 100}');
SELECT count(*) FROM t, dggs_krige(g, 19, variogram => '{"model": "linear", "psill": -1, "range": 100}');
SELECT count(*) FROM t, dggs_krige(g, 19, variogram => '{"model": "linear", "psill": 1}');
SELECT count(*) FROM t, dggs_krige(g, 19, neighbors => 0);
DROP TABLE t;
