//! A class for each atom of a graph, and what that costs.

use super::graph::{Class, Graph};
use crate::work::Stop;

/// What atoms pay for their classes.
pub trait Prices: Sync {
    /// Classes run from 0 to below this.
    fn classes(&self) -> usize;

    /// For the whole atom.
    fn price(&self, atom: u32, class: Class) -> f64;
}

/// The steps of the search change its classes.
pub struct Labelling<'a, P> {
    pub graph: &'a Graph,
    pub prices: P,
    /// For each unit of the lengths of the graph's links.
    pub border_price: f64,
    pub classes: Vec<Class>,
    pub stop: Stop,
}

impl<P: Prices> Labelling<'_, P> {
    #[inline]
    pub(super) fn class(&self, atom: u32) -> Class {
        self.classes[atom as usize]
    }

    /// By how much the cost rises if one atom takes another class.
    #[inline]
    pub fn change(&self, atom: u32, class: Class) -> f64 {
        let own = self.class(atom);
        let longer = |&(next, length): &(u32, u32)| {
            f64::from(length) * (f64::from(self.class(next) == own) - f64::from(self.class(next) == class))
        };
        let border: f64 = self.graph.links(atom).iter().map(longer).sum();
        self.prices.price(atom, class) - self.prices.price(atom, own) + self.border_price * border
    }
}
