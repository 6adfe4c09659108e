//! Drains flats toward their outlets and away from higher ground, after Barnes, Lehman and Mulla.

use super::network::{Network, Routing};
use crate::Result;
use crate::layer::ABSENT;
use crate::work::Work;

const UNREACHED: u32 = u32::MAX;

/// For each of the `level` cells, the steps over its flat from one that `is_first`. Other cells have 0.
fn steps(
    network: &Network,
    level: &[usize],
    is_first: impl Fn(usize) -> bool,
    work: &Work,
) -> Result<Vec<u32>> {
    let mut steps = vec![0; network.drains.len()];
    let mut queue: Vec<usize> = level.iter().copied().filter(|&at| is_first(at)).collect();
    level.iter().for_each(|&at| steps[at] = UNREACHED);
    queue.iter().for_each(|&at| steps[at] = 1);
    let mut done = 0;
    while let Some(&at) = queue.get(done) {
        work.stop.check_at(done)?;
        for next in network.onward(at) {
            if steps[next] == UNREACHED {
                steps[next] = steps[at] + 1;
                queue.push(next);
            }
        }
        done += 1;
    }
    Ok(steps)
}

/// Closes the links of level cells that do not lead down their flat. A pit keeps none.
pub fn resolve(network: &mut Network, routing: Routing, work: &Work) -> Result<()> {
    let drains = &network.drains;
    let level: Vec<usize> = (0..drains.len()).filter(|&at| drains[at].is_level).collect();
    let to_outlet = steps(network, &level, |at| network.onward(at).any(|next| !drains[next].is_level), work)?;
    let from_higher = steps(network, &level, |at| drains[at].has_higher, work)?;
    // A step toward the outlet counts twice, so it always outweighs a step toward higher ground.
    let height = |at: usize| match to_outlet[at] {
        0 => i64::MIN,
        UNREACHED => i64::MAX,
        steps => 2 * i64::from(steps) - i64::from(from_higher[at]),
    };
    for (step, &at) in level.iter().enumerate() {
        work.stop.check_at(step)?;
        let lowest = network.onward(at).min_by_key(|&next| height(next));
        let is_open =
            |next: usize| height(next) < height(at) && (routing == Routing::Multiple || Some(next) == lowest);
        let open = network.onward(at).filter(|&next| is_open(next)).count();
        for link in network.links(at) {
            if !is_open(network.targets[link] as usize) {
                network.targets[link] = ABSENT;
            } else if routing == Routing::Multiple {
                network.weights[link] = 1.0 / open as f64;
            }
        }
    }
    Ok(())
}
