use super::{SiteOptions, plan};
use crate::testing::*;
use crate::work::Work;

#[test]
fn the_sites_of_two_even_halves_lie_on_their_middle_lines() {
    for level in field_levels() {
        let halves = ground(level, 400.0, |x, _| 1.0 + f64::from(x > 0.0));
        let options = SiteOptions {
            field: square(400.0),
            performance: halves.clone(),
            elevation: None,
            zones: Some(halves),
            zone_count: 2,
            headland: 30.0,
            spacing: None,
            previous: None,
            avoid: None,
            weights: vec![1.0; 4],
            quantile: 0.5,
        };
        let plan = plan(&options, &Work::default()).unwrap().unwrap();
        assert_eq!(plan.ranked.len(), 2);
        for zone in &plan.ranked {
            let site = plane().project(plan.centers.get(zone.site.unwrap()));
            let middle = if zone.number == 1 { -100.0 } else { 100.0 };
            assert!((site.x - middle).abs() < 10.0 && site.y.abs() < 110.0, "{site:?}");
        }
    }
}
