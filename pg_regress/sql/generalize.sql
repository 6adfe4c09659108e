\set SHOW_CONTEXT never
CREATE TABLE t AS
SELECT dggs_layer_agg(cell, CASE n WHEN 1 THEN 2 ELSE 1 END) AS layer, 5 * min(dggs_area(cell)) AS five_cells
FROM dggs_children('disdyakis:14-0', 19) WITH ORDINALITY AS c (cell, n);
-- A lone cell costs 1. Removing it costs a distance of 0.5 and one 1024th of the area.
SELECT c.* FROM t, dggs_generalization_cost(layer, layer, five_cells) AS c;
SELECT c.* FROM t, dggs_generalization_cost(layer, dggs_generalize(layer, five_cells), five_cells) AS c;

SELECT count(*) FROM t, dggs_generalize(layer / 4, 100);
SELECT count(*) FROM t, dggs_generalize(layer, -1);
SELECT count(*) FROM t, dggs_generalize(layer, 100, weights => '{1, -1, 1, 1}');
SELECT count(*) FROM t, dggs_generalize(layer, 100, '[[1, 2, 0.1], [2, 1, 0.9]]');
SELECT count(*) FROM t, dggs_generalize(layer, 100, '[[1, 2]]');
DROP TABLE t;
