\set SHOW_CONTEXT never
CREATE TABLE box AS SELECT ST_MakeEnvelope(10, 45, 10.01, 45.01, 4326) AS g;
SELECT count(*) > 3000 AS many, max(abs(distance - ST_Distance(ST_Boundary(g)::geography, dggs_center(cell)))) < 0.001 AS exact
FROM box, dggs_distance_transform(g, 1, 18);
SELECT (SELECT count(*) FROM dggs_distance_transform(NULL, 1, 5)) AS of_null,
       (SELECT count(*) FROM dggs_distance_transform('LINESTRING EMPTY', 1, 5)) AS of_empty;
SELECT count(*) FROM box, dggs_distance_transform(g, 1, 5);

SELECT count(*) FROM box, dggs_distance_transform(g, 9, 5);
SELECT count(*) FROM box, dggs_distance_transform(g, 0, 5);
SELECT count(*) FROM box, dggs_distance_transform(g, 1, 5, max_distance => -1);
SELECT count(*) FROM box, dggs_distance_transform(g, 1, 5, region => ST_Boundary(g));
SET dggs.max_cells = 1000;
SELECT count(*) FROM box, dggs_distance_transform(g, 1, 18);
DROP TABLE box;
