-- Distances between WRB soil groups, for dggs_generalize: the share of their qualifiers that two groups do
-- not have in common. These are not the taxonomic distances of Minasny et al. (2010), which rest on
-- diagnostic criteria.
--
-- It reads the tables legend (code, wrb_group) and qualifiers (wrb_group, position, qualifier), which
-- \copy fills from files such as legend.csv and wrb2006_qualifiers.csv.

CREATE TABLE class_distances AS
WITH listed AS (
    -- One file may say Acrisol and the other Acrisols.
    SELECT DISTINCT code, qualifier
    FROM legend JOIN qualifiers ON rtrim(lower(legend.wrb_group), 's') = rtrim(lower(qualifiers.wrb_group), 's')
), sizes AS (
    SELECT code, count(*) AS size FROM listed GROUP BY code
)
SELECT jsonb_agg(jsonb_build_array(a.code, b.code, round(1 - shared::numeric / (a.size + b.size - shared), 3))) AS distances
FROM sizes AS a JOIN sizes AS b ON a.code < b.code,
     LATERAL (SELECT count(*) AS shared FROM listed AS p JOIN listed AS q USING (qualifier)
              WHERE p.code = a.code AND q.code = b.code) AS common;
