use super::{HarvestOptions, Reading, clean_yield, flow_delay};
use crate::testing::*;
use crate::work::Work;

fn crop(x: f64, y: f64) -> f64 {
    9.0 + 2.0 * (y / 17.0).sin() + (x / 90.0 + y / 41.0).cos()
}

/// Up and down at 2 m/s with a swath of 9 m, without any fault but a delay of so many readings.
fn harvest(delay: usize) -> HarvestOptions {
    let place = |at: usize| {
        let [pass, step] = [at / 150, at % 150];
        [9.0 * pass as f64, 2.0 * if pass % 2 == 0 { step } else { 149 - step } as f64]
    };
    let reading = |at: usize| {
        let [[x, y], [cut_x, cut_y]] = [place(at), place(at.saturating_sub(delay))];
        [x, y, crop(cut_x, cut_y) * 2.0 * 9.0 / 10.0]
    };
    HarvestOptions { track: multipoint((0..3000).map(reading)), swath: 9.0, reading: Reading::Flow }
}

#[test]
fn a_delay_is_found_and_the_yield_comes_back_to_its_place() {
    for delay in [0, 7, 15] {
        let options = harvest(delay);
        let found = flow_delay(&options, &Work::default()).unwrap().unwrap();
        assert!((found.delay - delay as f64).abs() < 0.5, "{}", found.delay);
        let readings = clean_yield(&options, None, None, &[], &Work::default()).unwrap();
        let kept = readings.iter().zip(&options.track.vertices).filter(|pair| pair.0.removed.is_none());
        assert!(kept.clone().count() > 2000);
        for (reading, p) in kept.map(|(reading, &p)| (reading, plane().project(p))) {
            assert!((reading.value - crop(p.x, p.y)).abs() < 0.01);
        }
    }
}
