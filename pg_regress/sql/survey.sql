\set SHOW_CONTEXT never
-- Equations 8 and 9: (3 x 10 + 1 x 14) / 4 and 1 x 3 / 4. An exact estimate wins, and NULL is skipped.
SELECT name, (dggs_fuse_weighted(x, v)).*
FROM (VALUES ('plain', 10, 1), ('plain', 14, 3), ('plain', NULL, 1), ('plain', 99, NULL), ('exact', 5, 0), ('exact', 9, 1),
             ('both exact', 5, 0), ('both exact', 9, 0), ('none', NULL, NULL)) AS t (name, x, v)
GROUP BY name ORDER BY name;
SELECT (dggs_fuse_fuzzy(x, v ORDER BY x)).* FROM (VALUES (5, 0), (9, 1)) AS t (x, v);
SELECT dggs_fuse_weighted(1, -1);
SELECT dggs_fuse_fuzzy(1, 'NaN');
CREATE TABLE t AS SELECT 'SRID=32632;MULTIPOINT(500000 5000000 1, 500010 5000000 5, 500020 5000000 3)'::geometry AS g;
SELECT count(*) FROM t, dggs_clean_survey(g, '{t, f}');
SELECT count(*) FROM t, dggs_clean_survey(g, '{f, f, f}');
DROP TABLE t;
