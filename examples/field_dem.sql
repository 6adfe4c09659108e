-- A field's DEM from tractor logs, one survey at a time. The stored DEM is all that the next survey needs.
--
-- It reads the tables field (geom) and logs (survey, seq, geom), whose points have Z in metres.
-- Run it once for each survey: psql -v survey=1 -v resolution=20 -f examples/field_dem.sql

BEGIN;

CREATE TABLE IF NOT EXISTS field_dem (cell dggs_cell PRIMARY KEY, value float8 NOT NULL, variance float8 NOT NULL);

-- 1. The survey's own DEM, without its faults, its delay and its drift.
CREATE TEMP TABLE kriged ON COMMIT DROP AS
WITH track AS (SELECT ST_Collect(geom ORDER BY seq) AS geom FROM logs WHERE survey = :survey)
SELECT dem.* FROM field, track, dggs_survey_dem(ARRAY[track.geom], :resolution, field.geom) AS dem;

-- 2. Machines carry their antennas at different heights. Measure that against the stored DEM.
SELECT coalesce(shift, 0) AS shift
FROM dggs_offset((SELECT dggs_layer_agg(cell, value) FROM kriged), (SELECT dggs_layer_agg(cell, value) FROM field_dem))
\gset
\echo offset :shift m

-- 3. Fuse the survey into the stored DEM.
INSERT INTO field_dem AS stored
SELECT cell, value - :shift, variance FROM kriged
ON CONFLICT (cell) DO UPDATE SET (value, variance) = (
    SELECT (dggs_fuse_weighted(value, variance)).*
    FROM (VALUES (stored.value, stored.variance), (excluded.value, excluded.variance)) AS both_of (value, variance)
);

COMMIT;
