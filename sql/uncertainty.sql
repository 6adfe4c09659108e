-- The errors of DEMs, targeted resampling and soil loss.

CREATE FUNCTION _dggs_simulate_dem(
    elevation dggs_layer, reference bytea, rmse float8, error_range float8, realizations int, seed bigint
)
RETURNS TABLE (realization int, layer dggs_layer)
IMMUTABLE PARALLEL SAFE COST 10000 ROWS 50 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_simulate_dem';

CREATE FUNCTION dggs_simulate_dem(
    elevation dggs_layer, reference geometry = NULL, rmse float8 = NULL, realizations int = 50,
    seed bigint = 0, error_range float8 = NULL
)
RETURNS TABLE (realization int, layer dggs_layer)
IMMUTABLE PARALLEL SAFE ROWS 50 LANGUAGE sql
BEGIN ATOMIC
    SELECT * FROM _dggs_simulate_dem(elevation, _dggs_wkb(reference), rmse, error_range, realizations, seed);
END;
COMMENT ON FUNCTION dggs_simulate_dem(dggs_layer, geometry, float8, int, bigint, float8) IS
    'Equally likely versions of a DEM, with errors learnt from reference points, or with a stated rmse that '
    'is correlated over error_range metres.';

CREATE TYPE dggs_spread AS (mean dggs_layer, variance dggs_layer, ci95 dggs_layer);
COMMENT ON TYPE dggs_spread IS 'The mean of layers, their variance, and the half-width of their 95% interval.';

CREATE FUNCTION _dggs_ensemble_step(internal, dggs_layer) RETURNS internal
IMMUTABLE PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_ensemble_step';

CREATE FUNCTION _dggs_ensemble_combine(state internal, other internal) RETURNS internal
IMMUTABLE PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_ensemble_combine';

CREATE FUNCTION _dggs_ensemble_serialize(internal) RETURNS bytea
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_ensemble_serialize';

CREATE FUNCTION _dggs_ensemble_deserialize(bytea, internal) RETURNS internal
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_ensemble_deserialize';

CREATE FUNCTION _dggs_ensemble_final(internal) RETURNS dggs_spread
IMMUTABLE PARALLEL SAFE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_ensemble_final';

CREATE AGGREGATE dggs_ensemble(layer dggs_layer) (
    SFUNC = _dggs_ensemble_step, STYPE = internal, FINALFUNC = _dggs_ensemble_final,
    COMBINEFUNC = _dggs_ensemble_combine, SERIALFUNC = _dggs_ensemble_serialize,
    DESERIALFUNC = _dggs_ensemble_deserialize,
    SSPACE = 1048576, PARALLEL = SAFE
);
COMMENT ON AGGREGATE dggs_ensemble(dggs_layer) IS
    'For each cell, over the layers that have it: the mean, the sample variance, and 1.96 standard '
    'deviations.';

CREATE FUNCTION _dggs_resample_regions(dggs_layer, float8) RETURNS bytea
IMMUTABLE PARALLEL SAFE STRICT COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_resample_regions';

CREATE FUNCTION dggs_resample_regions(variance dggs_layer, threshold float8 = 0.04) RETURNS geometry
IMMUTABLE PARALLEL SAFE LANGUAGE sql
RETURN ST_GeomFromEWKB(_dggs_resample_regions(variance, threshold));
COMMENT ON FUNCTION dggs_resample_regions(dggs_layer, float8) IS
    'Where the variance is above a threshold, without specks and holes of up to three cells.';

CREATE FUNCTION _dggs_resample_passes(regions bytea, passes bytea, speed float8, turn_speed float8)
RETURNS TABLE (pass int, geom bytea, length float8, minutes float8, transfer float8)
IMMUTABLE PARALLEL SAFE STRICT COST 10000 ROWS 50 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_resample_passes';

CREATE FUNCTION dggs_resample_passes(
    regions geometry, passes geometry, speed float8 = 6.4, turn_speed float8 = 3.2
)
RETURNS TABLE (pass int, geom geometry, length float8, minutes float8, transfer float8)
IMMUTABLE PARALLEL SAFE ROWS 50 LANGUAGE sql
BEGIN ATOMIC
    SELECT p.pass, ST_GeomFromEWKB(p.geom), p.length, p.minutes, p.transfer
    FROM _dggs_resample_passes(_dggs_wkb(regions), _dggs_wkb(passes), speed, turn_speed) AS p;
END;
COMMENT ON FUNCTION dggs_resample_passes(geometry, geometry, float8, float8) IS
    'New lines midway between the passes driven, within regions, in an order to drive. Speeds are in km/h. '
    'minutes counts a line and the turn into it, but not the transfer: the metres along from the line before.';

CREATE FUNCTION dggs_slope_uncertainty(elevation dggs_layer, variance dggs_layer) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE STRICT COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_slope_uncertainty';
COMMENT ON FUNCTION dggs_slope_uncertainty(dggs_layer, dggs_layer) IS
    'The standard deviation of slope in degrees, if the errors of cells are independent.';

CREATE FUNCTION dggs_ls_factor(
    elevation dggs_layer, m float8 = 0.4, n float8 = 1.4, coefficient float8 = NULL
)
RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_ls_factor';
COMMENT ON FUNCTION dggs_ls_factor(dggs_layer, float8, float8, float8) IS
    'The topographic factor of RUSLE3D. The coefficient is m + 1 by default.';

CREATE FUNCTION _dggs_times(dggs_layer, text, float8) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE STRICT COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_times_number';

CREATE FUNCTION _dggs_times(loss dggs_layer, name text, factor dggs_layer) RETURNS dggs_layer
IMMUTABLE PARALLEL SAFE STRICT COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'dggs_times_layer';

-- Each of the four factors is a number or a layer, which makes sixteen forms.
DO $$
DECLARE
    types CONSTANT text[] = '{float8, dggs_layer}';
    form record;
BEGIN
    FOR form IN SELECT * FROM unnest(types) AS r, unnest(types) AS k, unnest(types) AS c, unnest(types) AS p LOOP
        EXECUTE format($form$
            CREATE FUNCTION dggs_soil_loss(elevation dggs_layer, r %1$s, k %2$s, c %3$s, p %4$s %5$s)
            RETURNS dggs_layer IMMUTABLE PARALLEL SAFE LANGUAGE sql
            RETURN _dggs_times(_dggs_times(_dggs_times(_dggs_times(
                dggs_ls_factor(elevation), 'r', r), 'k', k), 'c', c), 'p', p);
            COMMENT ON FUNCTION dggs_soil_loss(dggs_layer, %1$s, %2$s, %3$s, %4$s) IS
                'R x K x LS x C x P, in the units of R x K. Each factor is a number or a layer.'
        $form$, form.r, form.k, form.c, form.p, CASE form.p WHEN 'float8' THEN '= 1' END);
    END LOOP;
END
$$;
