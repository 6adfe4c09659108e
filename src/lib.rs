//! The `dggs` extension. Each binding reads its arguments, calls `dggs-core`, and hands back the result.
//! The SQL that declares the bindings is written by hand, in sql/.

#![deny(unsafe_code)]

#[allow(unsafe_code)]
#[macro_use]
mod pg;

mod distance;
mod generalize;
mod geostat;
mod grid;
mod layer;
mod raster;
mod sites;
mod terrain;
mod uncertainty;

#[allow(unsafe_code)]
mod script {
    use pgrx::{extension_sql_file, pg_module_magic};

    pg_module_magic!();

    extension_sql_file!("../sql/cell.sql", name = "cell");
    extension_sql_file!("../sql/grid.sql", name = "grid", requires = ["cell"]);
    extension_sql_file!("../sql/layer.sql", name = "layer", requires = ["grid"]);
    extension_sql_file!("../sql/distance.sql", name = "distance", requires = ["layer"]);
    extension_sql_file!("../sql/raster.sql", name = "raster", requires = ["distance"]);
    extension_sql_file!("../sql/terrain.sql", name = "terrain", requires = ["raster"]);
    extension_sql_file!("../sql/sites.sql", name = "sites", requires = ["terrain"]);
    extension_sql_file!("../sql/geostat.sql", name = "geostat", requires = ["sites"]);
    extension_sql_file!("../sql/uncertainty.sql", name = "uncertainty", requires = ["geostat"]);
    extension_sql_file!("../sql/generalize.sql", name = "generalize", requires = ["uncertainty"]);
    extension_sql_file!("../sql/styles.sql", name = "styles", requires = ["generalize"]);
    extension_sql_file!("../sql/publish.sql", name = "publish", requires = ["styles"]);
    extension_sql_file!("../sql/comments.sql", name = "comments", finalize);
}
