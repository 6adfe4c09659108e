use super::partition;
use crate::testing::*;

#[test]
fn a_cover_has_the_area_of_its_square() {
    for level in field_levels() {
        let area: f64 = ground(level, 1000.0, |_, _| 1.0).cells().iter().map(|cell| level.area(cell)).sum();
        assert!((area / 1e6 - 1.0).abs() < 0.005, "{area}");
    }
}

#[test]
fn each_cell_of_a_region_is_in_one_part() {
    for level in field_levels() {
        let parts = partition(&square(500.0), level, 4, &crate::work::Work::default()).unwrap();
        assert_eq!(parts.len(), 4);
        for index in ground(level, 500.0, |_, _| 1.0).cells().iter() {
            let cell = level.cell(index);
            assert_eq!(parts.iter().filter(|part| (part.from..part.to).contains(&cell)).count(), 1);
        }
    }
}
