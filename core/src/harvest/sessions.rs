//! Sorts a log's readings into sessions: what one machine logged on one day, in the order driven.

use crate::Result;
use crate::geometry::Vec3;
use crate::work::Work;

/// Times that change at fewer than one reading in so many are dates.
const READINGS_PER_TIME: usize = 30;
/// A log is out of order if this share of its steps goes back in time, and reversed if that share does.
const SHUFFLED: f64 = 0.2;
const REVERSED: f64 = 0.9;
/// A pause of so many seconds is a night, and a clock that goes back by so many is another machine's.
const NIGHT: f64 = 4.0 * 3600.0;
const CLOCK_RESET: f64 = 60.0;
/// No combine drives so many metres a second. Positions may be so many metres off.
const TOP_SPEED: f64 = 12.0;
const POSITION_ERROR: f64 = 10.0;
/// The readings of several machines alternate if this share of the steps cannot have been driven.
const ALTERNATING: f64 = 0.2;
const MOST_MACHINES: usize = 8;
/// Seconds. No monitor logs less often than the first, or more often than the second.
const LONGEST_INTERVAL: f64 = 20.0;
const SHORTEST_INTERVAL: f64 = 0.01;
/// Points are in no order if this share of their steps turns back, of at least so many steps of over so many metres.
const TURNING_BACK: f64 = 0.25;
const LEAST_STEPS: usize = 20;
const MOVING: f64 = 2.0;
/// The user is told if readings are more seconds apart.
const SPARSE_INTERVAL: f64 = 2.5;

/// Positions in the track, each with its time. The times rise.
pub type Session = Vec<(usize, f64)>;

/// Spreads the readings of one time evenly up to the next.
fn spread_ties(session: &mut Session) {
    let mut last = f64::NEG_INFINITY;
    for entry in session.iter_mut() {
        last = last.max(entry.1);
        entry.1 = last;
    }
    let steps = session.windows(2).map(|pair| pair[1].1 - pair[0].1).filter(|&step| step > 0.0);
    let tick = crate::stats::median_of(steps).unwrap_or(1.0).min(LONGEST_INTERVAL);
    for tied in session.chunk_by_mut(|a, b| a.1 == b.1) {
        let count = tied.len() as f64;
        (0..).zip(tied).for_each(|(k, entry)| entry.1 += tick * f64::from(k) / count);
    }
    for at in 1..session.len() {
        session[at].1 = session[at].1.max(session[at - 1].1 + SHORTEST_INTERVAL);
    }
}

/// Gives each reading to the machine that was nearest and can have got there.
fn machines(timed: Session, points: &[Vec3]) -> Vec<Session> {
    let slack = |&(from, then): &(usize, f64), &(to, now): &(usize, f64)| {
        let metres = (points[to] - points[from]).norm();
        (metres <= POSITION_ERROR + TOP_SPEED * (now - then).abs()).then_some(metres)
    };
    let jumps = timed.windows(2).filter(|pair| slack(&pair[0], &pair[1]).is_none()).count();
    if (jumps as f64) < ALTERNATING * timed.len() as f64 {
        return vec![timed];
    }
    let mut all: Vec<Session> = Vec::new();
    for next in timed {
        let ways = all.iter().enumerate().filter_map(|(at, machine)| {
            let last = machine.last()?;
            let metres = (points[next.0] - points[last.0]).norm();
            (all.len() == MOST_MACHINES || slack(last, &next).is_some()).then_some((at, metres))
        });
        match ways.min_by(|a, b| a.1.total_cmp(&b.1)) {
            Some((at, _)) => all[at].push(next),
            None => all.push(vec![next]),
        }
    }
    all
}

/// `kept` are the positions of the readings that count. Without `times` they are a second apart.
pub fn sessions(points: &[Vec3], times: Option<&[f64]>, kept: &[usize], work: &Work) -> Result<Vec<Session>> {
    let steps = |times: &[f64], test: fn(f64) -> bool| {
        kept.windows(2).filter(|pair| test(times[pair[1]] - times[pair[0]])).count()
    };
    let clock = times.filter(|times| steps(times, |step| step != 0.0) * READINGS_PER_TIME >= kept.len());
    let Some(times) = clock else {
        if times.is_some() {
            work.host.notice(
                "M hardly changes, so the readings are taken to be a second apart",
                "M is the time in seconds.",
            );
        }
        return Ok(vec![kept.iter().map(|&at| (at, at as f64)).collect()]);
    };
    let mut timed: Session = kept.iter().map(|&at| (at, times[at])).collect();
    let backward = steps(times, |step| step < 0.0) as f64 / steps(times, |step| step != 0.0) as f64;
    if backward > REVERSED {
        timed.reverse();
    } else if backward > SHUFFLED {
        work.sort_by(&mut timed, |a, b| a.1.total_cmp(&b.1).then(a.0.cmp(&b.0)))?;
    }
    let mut all = Vec::new();
    for machine in machines(timed, points) {
        all.extend(machine.chunk_by(|a, b| (-CLOCK_RESET..NIGHT).contains(&(b.1 - a.1))).map(<[_]>::to_vec));
    }
    for session in &mut all {
        work.stop.check()?;
        let start = session[0].1;
        session.iter_mut().for_each(|entry| entry.1 -= start);
        spread_ties(session);
    }
    Ok(all)
}

/// Whether no machine can have driven the points in this order.
pub fn is_scattered(sessions: &[Session], points: &[Vec3]) -> bool {
    let steps = |three: &[(usize, f64)]| [0, 1].map(|k| points[three[k + 1].0] - points[three[k].0]);
    let moving = sessions
        .iter()
        .flat_map(|session| session.windows(3))
        .map(steps)
        .filter(|steps| steps.iter().any(|step| step.norm() > MOVING));
    let count = moving.clone().count();
    let back = moving.filter(|[before, after]| before.dot(*after) < 0.0).count();
    let all: usize = sessions.iter().map(Vec::len).sum();
    // In a dense log, the only long steps are those to and from a wrong position.
    count >= LEAST_STEPS.max(all / 2) && back as f64 > TURNING_BACK * count as f64
}

pub fn explain_sparse(sessions: &[Session], work: &Work) {
    let steps = sessions.iter().flat_map(|session| session.windows(2)).map(|pair| pair[1].1 - pair[0].1);
    if let Some(interval) = crate::stats::median_of(steps).filter(|&interval| interval > SPARSE_INTERVAL) {
        work.host.notice(
            &format!(
                "the readings are {interval:.0} s apart, so the delay and the ends of passes are less exact"
            ),
            "Set the monitor to log every second.",
        );
    }
}
