\set SHOW_CONTEXT never
-- Stored forms. These never change: text, bigint and binary of one place on every grid.
CREATE TABLE places AS
SELECT dggs_cell(ST_Point(-122.41795, 37.77594, 4326), 9, grid) AS cell
FROM unnest('{disdyakis, ISEA3H, isea3h_dggrid, isea3h_canada, h3}'::text[]) AS grid;
SELECT cell, cell::bigint AS number, _dggs_cell_send(cell) AS binary, cell::text::dggs_cell = cell::bigint::dggs_cell AS same
FROM places ORDER BY cell;

SELECT dggs_grid(cell), dggs_resolution(cell), dggs_from_id(dggs_to_id(cell), dggs_grid(cell), 9) = cell AS back,
       (SELECT count(*) FROM dggs_children(cell)) AS children, (SELECT count(*) FROM dggs_neighbors(cell)) AS neighbors,
       (SELECT count(*) FROM dggs_disk(cell, 2)) AS disk, (SELECT count(*) FROM dggs_overlapping_children(cell)) AS overlapping,
       dggs_parent(cell, 3) @> cell AND cell <@ cell AND cell && dggs_parent(cell) AND NOT cell @> dggs_parent(cell) AS nested,
       (SELECT bool_and(n -|- cell AND abs((n <-> cell) - ST_Distance(dggs_center(n)::geography, dggs_center(cell))) < 1e-3)
        FROM dggs_neighbors(cell) AS n) AS adjacent,
       ARRAY(SELECT dggs_compact(ARRAY(SELECT dggs_uncompact(ARRAY[cell], 11)))) = ARRAY[cell] AS compacts
FROM places;

SELECT cells, round(area::numeric, 1) AS area FROM dggs_resolutions() WHERE resolution = dggs_resolution_for(100);
SELECT count(*) FILTER (WHERE round((dggs_area(c) / a.area)::numeric, 9) = round(5 / 6.0, 9)) AS pentagons, count(*)
FROM dggs_cells(3, 'isea3h') AS c, dggs_resolutions('isea3h') AS a WHERE resolution = 3;
SELECT dggs_cell('POINT EMPTY', 5), dggs_cell(NULL, 5), dggs_parent('disdyakis:1-0'), (SELECT count(*) FROM dggs_cover('POLYGON EMPTY', 5));

SELECT dggs_cell(ST_Point(0, 0, 4326), 31);
SELECT dggs_cell(ST_Point(0, 0, 4326), 5, 's2');
SELECT dggs_cover(ST_Point(0, 0, 4326), 5, mode => 'inside');
SELECT dggs_parent('disdyakis:5-2800', 6);
SELECT 'disdyakis:1-78'::dggs_cell;
SELECT 'nonsense'::dggs_cell;
SELECT 0::bigint::dggs_cell;
SELECT dggs_from_id('8928308280fffff', 'isea3h');
SELECT dggs_from_id('812', 'isea3h_dggrid');
SELECT dggs_from_id('2433', 'isea3h_dggrid', 5);
SELECT 'h3:8928308280fffff'::dggs_cell <-> 'isea3h:C2-23-C';
SELECT dggs_union(cell) FROM places;
DROP TABLE places;
