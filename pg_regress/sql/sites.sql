\set SHOW_CONTEXT never
CREATE TABLE t AS SELECT dggs_layer_agg(cell, (ARRAY[1, 2, 3, 4, 50, 51, 90, 91])[n]) AS layer, dggs_union(cell) AS field
FROM dggs_children('disdyakis:14-0', 16) WITH ORDINALITY AS c (cell, n);
-- The errors are 0 + 1, 0.25 + 0.25 and 1 + 0.
SELECT (dggs_best_site(cell, ARRAY[n, 10 * n, 7], '{1, 1, 1}', '{f, t, f}')).*
FROM dggs_cells(1) WITH ORDINALITY AS c (cell, n) WHERE n <= 3;

SELECT count(*) FROM t, dggs_select_sites(field, layer, weights => '{1, 1}');
SELECT count(*) FROM t, dggs_select_sites(field, layer, headland => -5);
SELECT count(*) FROM t, dggs_select_sites(field, layer, spacing => -5);
SELECT count(*) FROM t, dggs_select_sites(ST_Translate(field, 1, 0), layer);
DROP TABLE t;
