use super::{Routing, fill_sinks, flow_accumulation};
use crate::testing::*;
use crate::work::Work;

#[test]
fn a_bowl_fills_to_its_terrace() {
    for level in field_levels() {
        let bowl = ground(level, 200.0, |x, y| x.hypot(y).min(50.0));
        assert_eq!(fill_sinks(&bowl, &Work::default()).unwrap(), bowl.map(|_| 50.0));
    }
}

#[test]
fn the_bottom_of_a_funnel_gets_all_the_water() {
    for level in field_levels() {
        let funnel = ground(level, 200.0, |x, y| if x.hypot(y) < 90.0 { x.hypot(y) } else { f64::NAN });
        let area: f64 = funnel.areas(&Work::default()).unwrap().iter().sum();
        for routing in [Routing::Single, Routing::Multiple] {
            let flow = flow_accumulation(&funnel, routing, &Work::default()).unwrap();
            assert!((flow.values().iter().copied().fold(0.0, f64::max) / area - 1.0).abs() < 1e-6);
        }
    }
}
