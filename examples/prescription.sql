-- A prescription for each field, after plans.sql. The rates are those of the lowest to the highest zone, and zones
-- between them get rates between. Run it with: psql -v rates='{90,120,150}' -f examples/prescription.sql

CREATE TABLE zone_rates AS
SELECT name, zone, rates[1 + floor(place)::int] + (rates[1 + ceil(place)::int] - rates[1 + floor(place)::int]) * (place - floor(place)) AS rate
FROM (SELECT name, max(zone) AS count FROM zone_polygons GROUP BY name) AS fields, generate_series(1, count) AS zone,
     CAST(:'rates' AS float8[]) AS rates,
     CAST((cardinality(rates) - 1) * coalesce((zone - 1.0) / nullif(count - 1, 0), 0.5) AS float8) AS place;

CREATE TABLE prescriptions AS
SELECT name, p.*
FROM maps JOIN zone_layers USING (name)
JOIN (SELECT name, array_agg(zone::float8 ORDER BY zone) AS numbers, array_agg(round(rate::numeric, 2)::float8 ORDER BY zone) AS rates
      FROM zone_rates GROUP BY name) AS r USING (name),
     dggs_prescription(dggs_reclassify(zones, numbers[2:], rates), maps.geom, max_polygons => 100) AS p;
