\set SHOW_CONTEXT never
CREATE TABLE t AS SELECT dggs_layer_agg(cell, n) AS layer FROM dggs_children('disdyakis:17-0', 19) WITH ORDINALITY AS c (cell, n);
SELECT o.* FROM t, dggs_offset(layer + 2, layer) AS o;
SELECT points, bias, rmse FROM t,
    dggs_accuracy(layer, (SELECT ST_Collect(ST_Force3D(dggs_center(cell), value - 3)) FROM dggs_unnest(layer))) AS a;
SELECT dggs_fuse_priority(value, priority) FROM (VALUES (NULL, 1), (20, 2), (10, 3)) AS v (value, priority);
SELECT dggs_merge(ARRAY[NULL, layer, layer * 2]) = layer AS first_wins, dggs_aspect(layer * 0) IS NULL AS level FROM t;

SELECT count(*) FROM t, dggs_merge(ARRAY[layer], -1);
DROP TABLE t;
