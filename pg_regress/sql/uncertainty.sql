\set SHOW_CONTEXT never
CREATE TABLE t AS SELECT dggs_layer_agg(cell, 0) AS layer FROM dggs_children('disdyakis:17-0', 19) AS cell;
-- The mean of 1, 3 and 5, their sample variance, and 1.96 x 2.
SELECT dggs_value(mean, c) AS mean, dggs_value(variance, c) AS variance, dggs_value(ci95, c) AS ci95
FROM (SELECT (dggs_ensemble(layer + n)).* FROM t, generate_series(1, 5, 2) AS n) AS e, CAST('disdyakis:19-0' AS dggs_cell) AS c;
SELECT (dggs_ensemble(layer)).variance IS NULL AS one_layer_has_no_variance FROM t;
SELECT count(*) AS no_realizations FROM t, dggs_simulate_dem(layer, rmse => 1, realizations => 0);
SELECT bool_and(s.layer = t.layer) AS no_error FROM t, dggs_simulate_dem(layer, rmse => 0) AS s;
SELECT ST_AsEWKT(dggs_resample_regions(layer)) FROM t;

SELECT count(*) FROM t, dggs_simulate_dem(layer);
SELECT count(*) FROM t, dggs_simulate_dem(layer, ST_PointZ(0, 0, 0, 4326), 1);
SELECT count(*) FROM t, dggs_simulate_dem(layer, rmse => -1);
SELECT count(*) FROM t, dggs_simulate_dem(layer, rmse => 1, realizations => -1);
SELECT count(*) FROM t, dggs_soil_loss(layer, 100, -0.03, 0.2);
SELECT count(*) FROM dggs_resample_passes(ST_MakeEnvelope(0, 0, 1, 1, 4326), ST_Point(0, 0, 4326));
DROP TABLE t;
