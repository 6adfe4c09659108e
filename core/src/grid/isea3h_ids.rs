//! The two ways in which other software names ISEA3H cells.

use super::icosahedron::{NORTH, SOUTH};
use super::isea3h::{Place, side};
use super::kind::APERTURE_3;

#[derive(Clone, Copy, PartialEq)]
pub enum IdScheme {
    /// The OGC zone id, such as `C2-23-C`: a letter for the pair of resolutions, the root, the block in
    /// rows of the rhombus, and A at an even resolution or B, C or D for the place in the block.
    Zone,
    /// DGGRID's sequence number: the north root, the northern rhombi in rows, the southern ones, and the
    /// south root.
    Sequence,
}

impl IdScheme {
    pub fn format(self, res: u8, Place { root, x, y }: Place) -> String {
        let blocks = side(res) / 3;
        match self {
            Self::Zone => {
                let letter = if res.is_multiple_of(2) { 'A' } else { ['B', 'C', 'D'][(y % 3) as usize] };
                format!("{}{root:X}-{:X}-{letter}", char::from(b'A' + res / 2), y / 3 * blocks + x / 3)
            }
            Self::Sequence => {
                let per_rhombus = APERTURE_3.powers[usize::from(res)] as i64;
                let row = if res.is_multiple_of(2) { y / 3 } else { y };
                let number = match root {
                    NORTH => 1,
                    SOUTH => 10 * per_rhombus + 2,
                    _ => 2 + (root / 2 + 5 * (root % 2)) as i64 * per_rhombus + row * blocks + x / 3,
                };
                number.to_string()
            }
        }
    }

    pub fn parse(self, id: &str, res: u8) -> Option<(u8, Place)> {
        match self {
            Self::Zone => parse_zone(&id.to_ascii_uppercase()),
            Self::Sequence => parse_sequence(id.parse().ok()?, res).map(|place| (res, place)),
        }
    }
}

fn parse_zone(id: &str) -> Option<(u8, Place)> {
    let [pair @ b'A'..=b'P', root, b'-', block @ .., b'-', letter] = id.as_bytes() else { return None };
    let root = char::from(*root).to_digit(12)? as usize;
    let (odd, dx, dy) = match letter {
        b'A' => (0, 0, 0),
        b'B' => (1, 0, 0),
        b'C' => (1, 2, 1),
        b'D' => (1, 1, 2),
        _ => return None,
    };
    let res = 2 * (pair - b'A') + odd;
    let blocks = side(res) / 3;
    let digits = std::str::from_utf8(block).ok().filter(|_| block.iter().all(u8::is_ascii_hexdigit))?;
    let block = i64::from_str_radix(digits, 16).ok().filter(|&block| block < blocks * blocks)?;
    let place = Place { root, x: 3 * (block % blocks) + dx, y: 3 * (block / blocks) + dy };
    (root < NORTH || place.x + place.y == 0).then_some((res, place))
}

fn parse_sequence(number: i64, res: u8) -> Option<Place> {
    let per_rhombus = APERTURE_3.powers[usize::from(res)] as i64;
    let blocks = side(res) / 3;
    if number == 1 || number == 10 * per_rhombus + 2 {
        return Some(Place { root: if number == 1 { NORTH } else { SOUTH }, x: 0, y: 0 });
    }
    let rank = number.checked_sub(2).filter(|rank| (0..10 * per_rhombus).contains(rank))?;
    let quad = (rank / per_rhombus) as usize;
    let within = rank % per_rhombus;
    let y = within / blocks * if res.is_multiple_of(2) { 3 } else { 1 };
    Some(Place { root: 2 * (quad % 5) + quad / 5, x: 3 * (within % blocks) + (3 - y % 3) % 3, y })
}
