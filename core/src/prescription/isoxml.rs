//! A task file of ISO 11783-10, version 3.3, with a grid of rates.

use std::fmt::Write as _;
use std::io::{Cursor, Write as _};
use std::str::FromStr;

use quick_xml::escape::escape;
use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use crate::check::{self, excerpt, show};
use crate::geometry::ellipsoid::MEAN_RADIUS;
use crate::geometry::{PartKind, Plane, Shape};
use crate::units::KG_PER_POUND;
use crate::work::Work;
use crate::{Error, Result, stats};

const ACRES_PER_HECTARE: f64 = 2.471_053_814_671_653;
const LITRES_PER_GALLON: f64 = 3.785_411_784;
const MOST_CHARACTERS: usize = 32;
/// By default a cell has so many metres, or more where the grid would have over so many cells.
const USUAL_CELL: f64 = 2.0;
const USUAL_CELLS: f64 = 250_000.0;
const MOST_CELLS: f64 = 25_000_000.0;
/// Positions have nine decimals.
const PER_DEGREE: f64 = 1e9;
const MOST_DEGREES: f64 = 5.0;
const BYTES_PER_CELL: f64 = 16.0;

/// What a rate measures: its number in the standard's dictionary, and the stored integer for a rate of 1.
#[derive(Clone, Copy)]
pub struct Unit(&'static str, f64);

impl FromStr for Unit {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let volume = |litres: f64| Self("0001", 10_000.0 * litres);
        let mass = |kg: f64| Self("0006", 100.0 * kg);
        let count = |seeds: f64| Self("000B", seeds / 10.0);
        let units = [
            ("kg/ha", mass(1.0)),
            ("t/ha", mass(1000.0)),
            ("lb/ac", mass(KG_PER_POUND * ACRES_PER_HECTARE)),
            ("l/ha", volume(1.0)),
            ("gal/ac", volume(LITRES_PER_GALLON * ACRES_PER_HECTARE)),
            ("seeds/ha", count(1.0)),
            ("seeds/ac", count(ACRES_PER_HECTARE)),
        ];
        check::choice("unit", name, &units)
    }
}

impl Unit {
    fn stored(self, name: &str, rate: f64) -> Result<i32> {
        let stored =
            (check::between(name, rate, 0.0, (f64::from(i32::MAX) / self.1).floor())? * self.1).round();
        if stored == 0.0 && rate > 0.0 {
            return Err(Error::invalid(
                format!("the {name} {} is too small to be stored", show(rate)),
                "Check the unit.",
            ));
        }
        Ok(stored as i32)
    }
}

/// All that `dggs_as_isoxml` is told.
pub struct Task {
    /// Where they overlap, the first wins.
    pub zones: Vec<Option<Shape>>,
    /// One for each zone.
    pub rates: Vec<f64>,
    /// Of all rates.
    pub unit: Unit,
    /// What is applied.
    pub product: Option<String>,
    /// It names the task too.
    pub field_name: Option<String>,
    /// Metres.
    pub cell_size: Option<f64>,
    /// For a lost position. By default the mean.
    pub default_rate: Option<f64>,
}

/// Longitude first, and the southern row first.
struct Grid {
    corner: [f64; 2],
    cell: [f64; 2],
    size: [usize; 2],
    rates: Vec<Option<i32>>,
}

impl Grid {
    fn around(all: &Shape, cell_size: Option<f64>, work: &Work) -> Result<Self> {
        let spans = [0, 1].map(|axis| stats::min_max(all.degrees.iter().map(|position| position[axis])));
        let across = (0.5 * (spans[1].0 + spans[1].1)).to_radians().cos();
        if spans.iter().any(|span| span.1 - span.0 > MOST_DEGREES)
            || spans[0].1 > 180.0
            || spans[0].0 < -180.0
            || across < 0.01
        {
            return Err(Error::invalid(
                "the zones span over 5 degrees, cross 180 degrees or lie at a pole, which a task's grid cannot",
                "Write one task for each field.",
            ));
        }
        let metres_per_degree = [across, 1.0].map(|share| share * MEAN_RADIUS.to_radians());
        let area: f64 =
            [0, 1].map(|axis| (spans[axis].1 - spans[axis].0) * metres_per_degree[axis]).iter().product();
        let metres = check::between(
            "cell_size",
            cell_size.unwrap_or(USUAL_CELL.max((area / USUAL_CELLS).sqrt().ceil())),
            0.01,
            1000.0,
        )?;
        let corner = spans.map(|span| (span.0 * PER_DEGREE).floor() / PER_DEGREE);
        let cell =
            metres_per_degree.map(|per_degree| (metres / per_degree * PER_DEGREE).round() / PER_DEGREE);
        let size = [0, 1].map(|axis| ((spans[axis].1 - corner[axis]) / cell[axis]).ceil().max(1.0));
        if size[0] * size[1] > MOST_CELLS {
            let message = format!("a grid of {} by {} cells is more than a terminal takes", size[0], size[1]);
            return Err(Error::limit(message, "Use a larger cell_size."));
        }
        work.check_memory(BYTES_PER_CELL * size[0] * size[1])?;
        let size = size.map(|count| count as usize);
        Ok(Self { corner, cell, size, rates: vec![None; size[0] * size[1]] })
    }

    /// Gives a rate to the cells that have none, and whose centre is in the zone.
    fn paint(&mut self, zone: &Shape, rate: i32, work: &Work) -> Result<()> {
        // In cells, from the centre of the first.
        let place = |position: [f64; 2]| {
            [0, 1].map(|axis| (position[axis] - self.corner[axis]) / self.cell[axis] - 0.5)
        };
        let mut crossings = Vec::new();
        for part in zone.parts.iter().filter(|part| part.is_ring()) {
            let ring = zone.degrees[part.vertices.clone()].to_vec();
            let is_leftward =
                (crate::geometry::flat::twice_area(&ring) > 0.0) == (part.kind == PartKind::Shell);
            for [[x0, y0], [x1, y1]] in ring.windows(2).map(|edge| [place(edge[0]), place(edge[1])]) {
                work.stop.check()?;
                let turn = if (y1 < y0) == is_leftward { 1 } else { -1 };
                let rows = y0.min(y1).ceil() as usize..(y0.max(y1).ceil() as usize).min(self.size[1]);
                let column = |row: usize| {
                    ((x0 + (row as f64 - y0) / (y1 - y0) * (x1 - x0)).ceil() as usize).min(self.size[0])
                };
                crossings.extend(rows.map(|row| (row * self.size[0] + column(row), turn)));
                work.check_memory(2.0 * BYTES_PER_CELL * crossings.len() as f64)?;
            }
        }
        work.sort_by(&mut crossings, Ord::cmp)?;
        let mut winding = 0;
        for pair in crossings.windows(2) {
            winding += pair[0].1;
            if winding != 0 {
                self.rates[pair[0].0..pair[1].0].iter_mut().for_each(|cell| *cell = cell.or(Some(rate)));
            }
        }
        Ok(())
    }
}

/// As the value of an attribute.
fn name(text: &str, work: &Work) -> String {
    let is_printed = |c: char| !c.is_control() && !matches!(c, '\u{fffe}' | '\u{ffff}');
    let short: String =
        text.chars().map(|c| if is_printed(c) { c } else { ' ' }).take(MOST_CHARACTERS).collect();
    if text.chars().count() > MOST_CHARACTERS {
        work.host
            .notice(&format!("the name \"{}\" is cut to {MOST_CHARACTERS} characters", excerpt(&short)), "");
    }
    escape(short).into_owned()
}

/// The field's outline as `PLN` elements.
fn boundary(all: &Shape) -> String {
    let plane = Plane::around(&all.vertices).expect("it spans a few degrees");
    let mut xml = String::new();
    for polygon in plane.dissolve(all) {
        xml += "<PLN A=\"1\">\n";
        let holes = polygon
            .interiors()
            .iter()
            .filter(|ring| geo::Area::unsigned_area(&geo::Polygon::new((*ring).clone(), Vec::new())) > 1.0);
        for (kind, ring) in std::iter::once((1, polygon.exterior())).chain(holes.map(|ring| (2, ring))) {
            let _ = writeln!(xml, "<LSG A=\"{kind}\">");
            for [lon, lat] in plane.degrees(ring) {
                let _ = writeln!(xml, "<PNT A=\"2\" C=\"{lat:.9}\" D=\"{lon:.9}\"/>");
            }
            xml += "</LSG>\n";
        }
        xml += "</PLN>\n";
    }
    xml
}

fn task_data(task: &Task, all: &Shape, grid: &Grid, default_rate: i32, work: &Work) -> Result<String> {
    let field = name(task.field_name.as_deref().unwrap_or("Field"), work);
    let product = task
        .product
        .as_ref()
        .map_or(String::new(), |product| format!("<PDT A=\"PDT1\" B=\"{}\"/>\n", name(product, work)));
    let of_product = if product.is_empty() { "" } else { " C=\"PDT1\"" };
    let zones =
        [("Grid", 0), ("Default", default_rate), ("Position lost", default_rate), ("Out of field", 0)];
    let zones: Vec<String> = (0..)
        .zip(zones)
        .map(|(code, (label, rate))| {
            format!(
                "<TZN A=\"{code}\" B=\"{label}\"><PDV A=\"{}\" B=\"{rate}\"{of_product}/></TZN>\n",
                task.unit.0
            )
        })
        .collect();
    let Grid { corner: [west, south], cell: [width, height], size: [columns, rows], .. } = grid;
    Ok(format!(
        r#"<?xml version="1.0" encoding="UTF-8"?>
<ISO11783_TaskData VersionMajor="3" VersionMinor="3" ManagementSoftwareManufacturer="dggs" ManagementSoftwareVersion="{version}" DataTransferOrigin="1">
<PFD A="PFD1" C="{field}" D="{area}">
{boundary}</PFD>
{product}<TSK A="TSK1" B="{field}" E="PFD1" G="1" H="1" I="2" J="3">
{zones}<GRD A="{south:.9}" B="{west:.9}" C="{height:.9}" D="{width:.9}" E="{columns}" F="{rows}" G="GRD00001" H="{bytes}" I="2" J="0"/>
</TSK>
</ISO11783_TaskData>
"#,
        version = env!("CARGO_PKG_VERSION"),
        area = (all.area()?.round() as u32).min(u32::MAX - 1),
        boundary = boundary(all),
        zones = zones.concat(),
        bytes = size_of::<i32>() * grid.rates.len(),
    ))
}

/// A zip with the folder TASKDATA. `None` if there is no zone.
pub fn as_isoxml(task: &Task, work: &Work) -> Result<Option<Vec<u8>>> {
    if task.zones.len() != task.rates.len() {
        let message = format!("there are {} zones, but {} rates", task.zones.len(), task.rates.len());
        return Err(Error::invalid(message, "Give one rate for each zone, with array_agg of the same rows."));
    }
    let mut all = Shape::default();
    let mut zones = Vec::new();
    for (zone, &rate) in task.zones.iter().zip(&task.rates) {
        let Some(zone) = zone.as_ref().filter(|zone| !zone.is_empty()) else { continue };
        zone.require_area("a zone")?;
        zones.push((zone, task.unit.stored("rate", rate)?));
        for part in zone.parts.iter().filter(|part| part.is_ring()) {
            all.push(
                part.kind,
                zone.degrees[part.vertices.clone()].iter().map(|&position| (position, None)),
            )?;
        }
    }
    if zones.is_empty() {
        return Ok(None);
    }
    let mut grid = Grid::around(&all, task.cell_size, work)?;
    zones.iter().try_for_each(|&(zone, rate)| grid.paint(zone, rate, work))?;
    let inside: Vec<f64> = grid.rates.iter().flatten().map(|&rate| rate.into()).collect();
    if inside.is_empty() {
        return Err(Error::invalid(
            "no cell of the grid has its centre in a zone",
            "Use a smaller cell_size.",
        ));
    }
    let mean = || Ok(stats::mean(&inside).round() as i32);
    let default_rate = task.default_rate.map_or_else(mean, |rate| task.unit.stored("default_rate", rate))?;
    let files = [
        ("TASKDATA/TASKDATA.XML", task_data(task, &all, &grid, default_rate, work)?.into_bytes()),
        (
            "TASKDATA/GRD00001.bin",
            grid.rates.iter().flat_map(|rate| rate.unwrap_or(0).to_le_bytes()).collect(),
        ),
    ];
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    for (path, bytes) in files {
        archive.start_file(path, SimpleFileOptions::default()).expect("the name is new");
        archive.write_all(&bytes).expect("memory takes all bytes");
    }
    Ok(Some(archive.finish().expect("memory takes all bytes").into_inner()))
}
