\set SHOW_CONTEXT never
CREATE TABLE t AS SELECT dggs_layer_agg(cell, n) AS layer FROM dggs_children('disdyakis:17-0', 19) WITH ORDINALITY AS c (cell, n);
-- Four children of 1 to 4, 5 to 8, 9 to 12 and 13 to 16, and their parent.
SELECT cell, mean, min, max FROM t, dggs_pyramid(layer, 17);
SELECT o.* FROM t, dggs_offset(layer + 2, layer) AS o;
SELECT points, bias, rmse FROM t,
    dggs_accuracy(layer, (SELECT ST_Collect(ST_Force3D(dggs_center(cell), value - 3)) FROM dggs_unnest(layer))) AS a;
SELECT dggs_fuse_priority(value, priority) FROM (VALUES (NULL, 1), (20, 2), (10, 3)) AS v (value, priority);
SELECT dggs_merge(ARRAY[NULL, layer, layer * 2]) = layer AS first_wins, dggs_aspect(layer * 0) IS NULL AS level FROM t;

SELECT count(*) FROM t, dggs_pyramid(layer, 20);
SELECT count(*) FROM t, dggs_merge(ARRAY[layer], -1);
SELECT count(*) FROM t, dggs_focal(layer, 1, 'average');
SELECT dggs_mosaic(layer) FROM t, generate_series(1, 2);
DROP TABLE t;
