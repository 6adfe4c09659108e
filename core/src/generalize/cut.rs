//! The minimum cut of a graph, by Boykov and Kolmogorov's two search trees.

use std::collections::VecDeque;

use crate::Result;
use crate::work::Stop;

const NONE: u32 = u32::MAX;
/// The parent of a root, and of a node that has lost its own.
const TERMINAL: u32 = NONE - 1;
const ORPHAN: u32 = NONE - 2;

#[derive(Clone, Copy, PartialEq)]
enum Tree {
    Free,
    Source,
    Sink,
}

struct Node {
    /// What is left of its link from the source, or, if negative, of that to the sink.
    excess: f64,
    first_arc: u32,
    /// The arc to its parent.
    parent: u32,
    tree: Tree,
    /// When it was last seen to have a root, and how far that was.
    checked: u32,
    depth: u32,
}

/// The reverse of an arc has the number that differs in the last bit.
struct Arc {
    to: u32,
    next: u32,
    left: f64,
}

#[derive(Default)]
pub struct Cut {
    nodes: Vec<Node>,
    arcs: Vec<Arc>,
    active: VecDeque<u32>,
    orphans: VecDeque<u32>,
    time: u32,
}

impl Cut {
    pub fn clear(&mut self) {
        self.nodes.clear();
        self.arcs.clear();
        self.time = 0;
    }

    /// Adds a node that gains so much by being taken. Nodes are numbered from 0.
    pub fn push(&mut self, gain: f64) {
        self.nodes.push(Node {
            excess: gain,
            first_arc: NONE,
            parent: TERMINAL,
            tree: Tree::Free,
            checked: 0,
            depth: 1,
        });
    }

    /// Taking just one of two nodes costs so much.
    pub fn link(&mut self, a: u32, b: u32, cost: f64) {
        for (from, to) in [(a, b), (b, a)] {
            let next = std::mem::replace(&mut self.nodes[from as usize].first_arc, self.arcs.len() as u32);
            self.arcs.push(Arc { to, next, left: cost });
        }
    }

    /// After [`Self::solve`]: whether a node is in the least set that gains most.
    pub fn is_taken(&self, node: usize) -> bool {
        self.nodes[node].tree == Tree::Source
    }

    fn arcs_of(&self, node: u32) -> u32 {
        self.nodes[node as usize].first_arc
    }

    /// Of an arc from a parent in `tree` to a child: the one of the two ways in which flow runs.
    fn along(arc: u32, tree: Tree) -> usize {
        (arc ^ u32::from(tree == Tree::Sink)) as usize
    }

    pub fn solve(&mut self, stop: Stop) -> Result<()> {
        for (number, node) in (0..).zip(&mut self.nodes).filter(|node| node.1.excess != 0.0) {
            node.tree = if node.excess > 0.0 { Tree::Source } else { Tree::Sink };
            self.active.push_back(number);
        }
        for step in 0.. {
            stop.check_at(step)?;
            let Some(&node) = self.active.front() else { break };
            if let Some(bridge) = self.grow(node) {
                self.time += 1;
                self.augment(bridge);
                while let Some(orphan) = self.orphans.pop_front() {
                    self.adopt(orphan);
                }
            } else {
                self.active.pop_front();
            }
        }
        Ok(())
    }

    /// Takes free neighbours into a node's tree. Returns an arc from the source's tree to the sink's, if it meets one.
    fn grow(&mut self, node: u32) -> Option<u32> {
        let Node { tree, checked, depth, .. } = self.nodes[node as usize];
        let mut arc = if tree == Tree::Free { NONE } else { self.arcs_of(node) };
        while let Some(&Arc { to, next, .. }) = self.arcs.get(arc as usize) {
            let other = &mut self.nodes[to as usize];
            if self.arcs[Self::along(arc, tree)].left > 0.0 && other.tree != tree {
                if other.tree != Tree::Free {
                    return Some(Self::along(arc, tree) as u32);
                }
                *other = Node { tree, parent: arc ^ 1, checked, depth: depth + 1, ..*other };
                self.active.push_back(to);
            }
            arc = next;
        }
        None
    }

    fn push_flow(&mut self, arc: usize, flow: f64) {
        self.arcs[arc].left -= flow;
        self.arcs[arc ^ 1].left += flow;
    }

    fn lose_parent(&mut self, node: u32) {
        self.nodes[node as usize].parent = ORPHAN;
        self.orphans.push_back(node);
    }

    fn augment(&mut self, bridge: u32) {
        let ends =
            [(self.arcs[bridge as usize ^ 1].to, Tree::Source), (self.arcs[bridge as usize].to, Tree::Sink)];
        let mut flow = self.arcs[bridge as usize].left;
        for (mut node, tree) in ends {
            while let parent @ ..ORPHAN = self.nodes[node as usize].parent {
                flow = flow.min(self.arcs[Self::along(parent ^ 1, tree)].left);
                node = self.arcs[parent as usize].to;
            }
            flow = flow.min(self.nodes[node as usize].excess.abs());
        }
        self.push_flow(bridge as usize, flow);
        for (mut node, tree) in ends {
            while let parent @ ..ORPHAN = self.nodes[node as usize].parent {
                let arc = Self::along(parent ^ 1, tree);
                self.push_flow(arc, flow);
                if self.arcs[arc].left == 0.0 {
                    self.lose_parent(node);
                }
                node = self.arcs[parent as usize].to;
            }
            let excess = &mut self.nodes[node as usize].excess;
            *excess -= flow.copysign(*excess);
            if *excess == 0.0 {
                self.lose_parent(node);
            }
        }
    }

    /// How far a node is from its root, if it still has one. The way is marked for later calls.
    fn depth(&mut self, start: u32) -> Option<u32> {
        let mut node = start;
        let mut steps = 0;
        let depth = loop {
            match self.nodes[node as usize] {
                Node { parent: ORPHAN, .. } => return None,
                Node { parent: TERMINAL, .. } => break steps + 1,
                Node { checked, depth, .. } if checked == self.time => break steps + depth,
                Node { parent, .. } => node = self.arcs[parent as usize].to,
            }
            steps += 1;
        };
        node = start;
        for step in 0..steps {
            let on_way = &mut self.nodes[node as usize];
            on_way.checked = self.time;
            on_way.depth = depth - step;
            node = self.arcs[on_way.parent as usize].to;
        }
        Some(depth)
    }

    /// Finds an orphan a new parent, or frees it.
    fn adopt(&mut self, orphan: u32) {
        let tree = self.nodes[orphan as usize].tree;
        let can_feed = |cut: &Self, arc: u32| cut.arcs[Self::along(arc ^ 1, tree)].left > 0.0;
        let mut best = (NONE, NONE);
        let mut arc = self.arcs_of(orphan);
        while let Some(&Arc { to, next, .. }) = self.arcs.get(arc as usize) {
            if self.nodes[to as usize].tree == tree && can_feed(self, arc) {
                best = self.depth(to).map_or(best, |depth| best.min((depth, arc)));
            }
            arc = next;
        }
        let node = &mut self.nodes[orphan as usize];
        if best.1 != NONE {
            *node = Node { parent: best.1, checked: self.time, depth: best.0 + 1, ..*node };
            return;
        }
        node.tree = Tree::Free;
        arc = node.first_arc;
        while let Some(&Arc { to, next, .. }) = self.arcs.get(arc as usize) {
            if self.nodes[to as usize].tree == tree {
                if can_feed(self, arc) {
                    self.active.push_back(to);
                }
                if self.nodes[to as usize].parent == arc ^ 1 {
                    self.lose_parent(to);
                }
            }
            arc = next;
        }
    }
}
