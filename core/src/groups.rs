//! The connected groups of a graph, in three arrays however many there are.

use crate::Result;
use crate::work::Stop;

/// Groups are numbered in order of their first member.
pub struct Groups {
    /// The group of each node.
    pub of: Vec<u32>,
    members: Vec<u32>,
    starts: Vec<u32>,
}

impl Groups {
    /// Of the nodes `0..len`. `joined` lists a node's neighbours in its own group, and must be mutual.
    pub fn connected<I: Iterator<Item = u32>>(
        len: usize,
        joined: impl Fn(u32) -> I,
        stop: Stop,
    ) -> Result<Self> {
        let mut of = vec![u32::MAX; len];
        let mut members = Vec::with_capacity(len);
        let mut starts = vec![0];
        for first in 0..len {
            if of[first] != u32::MAX {
                continue;
            }
            let group = starts.len() as u32 - 1;
            let mut done = members.len();
            of[first] = group;
            members.push(first as u32);
            while let Some(&node) = members.get(done) {
                stop.check_at(done)?;
                for next in joined(node) {
                    if of[next as usize] == u32::MAX {
                        of[next as usize] = group;
                        members.push(next);
                    }
                }
                done += 1;
            }
            starts.push(done as u32);
        }
        Ok(Self { of, members, starts })
    }

    pub fn count(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn members(&self, group: usize) -> &[u32] {
        &self.members[self.starts[group] as usize..self.starts[group + 1] as usize]
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u32]> {
        (0..self.count()).map(|group| self.members(group))
    }
}
