use proptest::prelude::*;

use super::{convex_hull, wkb};
use crate::testing::*;

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn a_header_that_claims_a_huge_size_is_refused(count in 1_000_000_u32.., code in 2_u32..8) {
        let geometry = [&[1][..], &code.to_le_bytes(), &count.to_le_bytes(), &[255; 64]].concat();
        prop_assert!(wkb::read(&geometry).is_err());
    }

    #[test]
    fn no_point_is_outside_the_hull(flat in prop::collection::vec([-9.0..9.0, -9.0..9.0_f64], 3..50)) {
        let hull = convex_hull(&flat);
        for (&from, &to) in hull.iter().zip(hull.iter().cycle().skip(1)) {
            let [a, b] = [flat[from], flat[to]];
            prop_assert!(flat.iter().all(|p| (b[0] - a[0]) * (p[1] - a[1]) - (b[1] - a[1]) * (p[0] - a[0]) >= -1e-12));
        }
    }
}

#[test]
fn collections_may_nest_without_limit() {
    let nested = [[1, 7, 0, 0, 0, 1, 0, 0, 0].repeat(1_000_000), wkb::point([1.0, 2.0])].concat();
    assert_eq!(wkb::read(&nested).unwrap().degrees, [[1.0, 2.0]]);
}
