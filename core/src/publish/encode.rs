//! Clips polygons to a tile, and writes them in version 2 of the vector tile specification.

use prost::Message;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::square::{BUFFER, EXTENT};
use crate::stats::min_max;

const VERSION: u32 = 2;
const POLYGON: u32 = 3;
/// A command's last three bits tell its kind, and the others how often it is repeated.
const MOVE_TO: u32 = 1;
const LINE_TO: u32 = 2;
const CLOSE_PATH: u32 = 7;
const KIND_BITS: u32 = 3;

#[derive(Message)]
struct Tile {
    #[prost(message, optional, tag = "3")]
    layer: Option<Layer>,
}

#[derive(Message)]
struct Layer {
    #[prost(string, required, tag = "1")]
    name: String,
    /// Each is an encoded [`Feature`].
    #[prost(bytes = "vec", repeated, tag = "2")]
    features: Vec<Vec<u8>>,
    #[prost(string, repeated, tag = "3")]
    keys: Vec<String>,
    #[prost(message, repeated, tag = "4")]
    values: Vec<Value>,
    #[prost(uint32, required, tag = "5")]
    extent: u32,
    #[prost(uint32, required, tag = "15")]
    version: u32,
}

#[derive(Message)]
struct Value {
    #[prost(double, required, tag = "3")]
    number: f64,
}

#[derive(Message)]
struct Feature {
    /// The numbers of a key and of its value.
    #[prost(uint32, repeated, tag = "2")]
    tags: Vec<u32>,
    #[prost(uint32, required, tag = "3")]
    kind: u32,
    #[prost(uint32, repeated, tag = "4")]
    geometry: Vec<u32>,
}

/// The part of an open ring that is in the tile and its buffer, by Sutherland and Hodgman's method.
fn clip(ring: &[[f64; 2]]) -> Vec<[f64; 2]> {
    let mut ring = ring.to_vec();
    for axis in 0..2 {
        for (edge, inward) in [(-BUFFER, 1.0), (EXTENT + BUFFER, -1.0)] {
            let before = std::mem::take(&mut ring);
            let is_inside = |point: [f64; 2]| inward * (point[axis] - edge) >= 0.0;
            for (&from, &to) in before.iter().zip(before.iter().cycle().skip(1)) {
                ring.extend(is_inside(from).then_some(from));
                if is_inside(from) != is_inside(to) {
                    // Measured from the inner end, so that both cells along a side get the same point.
                    let [inner, outer] = if is_inside(from) { [from, to] } else { [to, from] };
                    let share = (edge - inner[axis]) / (outer[axis] - inner[axis]);
                    ring.push([0, 1].map(|k| inner[k] + share * (outer[k] - inner[k])));
                }
            }
        }
    }
    ring
}

fn zigzag(step: i32) -> u32 {
    (step << 1 ^ step >> 31) as u32
}

/// The one layer of a tile.
pub struct Features {
    layer: Layer,
    /// The number of each value, by its bits.
    numbers: FxHashMap<u64, u32>,
    feature: Feature,
    corners: Vec<[i32; 2]>,
}

impl Features {
    /// With room for so many `cells`.
    pub fn new(name: &str, cells: usize) -> Self {
        let keys = vec!["value".to_owned()];
        Self {
            layer: Layer {
                name: name.to_owned(),
                keys,
                extent: EXTENT as u32,
                version: VERSION,
                ..Layer::default()
            },
            numbers: FxHashMap::with_capacity_and_hasher(cells, FxBuildHasher),
            feature: Feature { kind: POLYGON, ..Feature::default() },
            corners: Vec::new(),
        }
    }

    /// Rounds a ring to `corners`, which then run clockwise on the screen. Returns whether they have an area.
    fn round(&mut self, ring: &[[f64; 2]]) -> bool {
        let corners = &mut self.corners;
        corners.clear();
        // The shift keeps the numbers positive, where a cast rounds down.
        let whole = |units: f64| (units + EXTENT + 0.5) as i32 - EXTENT as i32;
        corners.extend(ring.iter().map(|point| point.map(whole)));
        corners.dedup();
        if corners.first() == corners.last() {
            corners.pop();
        }
        let sides = corners.iter().zip(corners.iter().cycle().skip(1));
        let twice_area: i64 = sides.map(|(a, b)| i64::from(a[0] * b[1] - b[0] * a[1])).sum();
        if twice_area < 0 {
            corners.reverse();
        }
        twice_area != 0
    }

    /// Adds a cell by its open rings, in the tile's units, unless none of it is left in the tile.
    pub fn push(&mut self, rings: &[Vec<[f64; 2]>], value: f64) {
        self.feature.geometry.clear();
        let mut cursor = [0; 2];
        for ring in rings {
            let reach = |axis: usize| min_max(ring.iter().map(|point| point[axis]));
            let reaches = [reach(0), reach(1)];
            let is_beside = reaches.iter().any(|&(low, high)| high < -BUFFER || low > EXTENT + BUFFER);
            let is_inside = reaches.iter().all(|&(low, high)| low >= -BUFFER && high <= EXTENT + BUFFER);
            if is_beside || !(if is_inside { self.round(ring) } else { self.round(&clip(ring)) }) {
                continue;
            }
            let commands = [1 << KIND_BITS | MOVE_TO, (self.corners.len() as u32 - 1) << KIND_BITS | LINE_TO];
            let geometry = &mut self.feature.geometry;
            for (number, &corner) in self.corners.iter().enumerate() {
                geometry.extend(commands.get(number));
                geometry.extend([0, 1].map(|axis| zigzag(corner[axis] - cursor[axis])));
                cursor = corner;
            }
            geometry.push(1 << KIND_BITS | CLOSE_PATH);
        }
        if self.feature.geometry.is_empty() {
            return;
        }
        let number = *self.numbers.entry(value.to_bits()).or_insert_with(|| {
            self.layer.values.push(Value { number: value });
            self.layer.values.len() as u32 - 1
        });
        self.feature.tags.clear();
        self.feature.tags.extend([0, number]);
        self.layer.features.push(self.feature.encode_to_vec());
    }

    pub fn finish(self) -> Vec<u8> {
        Tile { layer: Some(self.layer).filter(|layer| !layer.features.is_empty()) }.encode_to_vec()
    }
}
