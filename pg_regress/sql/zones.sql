\set SHOW_CONTEXT never
SELECT dggs_ndvi(0.1, 0.3), dggs_ndvi(0, 0);
CREATE TABLE t AS SELECT dggs_layer_agg(cell, (ARRAY[1, 2, 3, 4, 50, 51, 90, 91])[n]) AS layer, dggs_union(cell) AS field
FROM dggs_children('disdyakis:14-0', 16) WITH ORDINALITY AS c (cell, n);
SELECT method, ARRAY(SELECT value FROM dggs_unnest(dggs_zones(layer, zones, method)))
FROM t, (VALUES ('quantile', 4), ('kmeans', 3)) AS v (method, zones);
SELECT count(*) FROM t, dggs_zones(layer, 0);
DROP TABLE t;
