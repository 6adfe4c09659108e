use std::sync::Arc;

use rand::Rng;
use rayon::{ThreadPool, ThreadPoolBuilder};

use super::{Host, Stop, Work};
use crate::testing::*;
use crate::{ErrorKind, Result};

struct Threads(Arc<ThreadPool>);

impl Host for Threads {
    fn pool(&self) -> Result<Option<Arc<ThreadPool>>> {
        Ok(Some(self.0.clone()))
    }
}

#[test]
fn threads_keep_the_order_and_stop_when_told() {
    let host = Threads(Arc::new(ThreadPoolBuilder::new().num_threads(3).build().unwrap()));
    let count = |work: Work| work.map_chunks(100_000, 1000.0, |range| Ok(range.collect()));
    let work = Work { host: &host, ..Work::default() };
    assert!(count(work).unwrap().into_iter().eq(0..100_000));
    assert_eq!(count(Work { stop: Stop(|| true), ..work }).unwrap_err().kind, ErrorKind::Cancelled);
}

#[test]
fn the_sort_that_can_be_cancelled_equals_the_standard_one() {
    let mut rng = rng(1);
    let mut numbers: Vec<u32> = (0..1_000_000).map(|_| rng.random_range(0..5000)).collect();
    let mut expected = numbers.clone();
    expected.sort_unstable();
    Work::default().sort_by(&mut numbers, u32::cmp).unwrap();
    assert!(numbers == expected);
}
