//! Whose turn it is. Atoms take turns in order, which is kind to the cache.
//!
//! Most atoms have no move, or only hopeless ones, until a neighbour changes. The first kind sleeps, and
//! the second sits out some rounds.

pub struct Turns {
    /// A bit for each atom: whether it takes part at all, and whether it is awake.
    open: Vec<u64>,
    awake: Vec<u64>,
    rounds_out: Vec<u8>,
    /// The atoms of this round, and how many have had their turn.
    round: Vec<u32>,
    done: usize,
}

impl Turns {
    pub fn new(atoms: usize) -> Self {
        let bits = vec![0; atoms.div_ceil(64)];
        let mut turns =
            Self { open: bits.clone(), awake: bits, rounds_out: vec![0; atoms], round: Vec::new(), done: 0 };
        turns.confine(0..atoms as u32);
        turns
    }

    /// Gives turns only to these atoms from now on.
    pub fn confine(&mut self, atoms: impl Iterator<Item = u32>) {
        self.open.fill(0);
        self.awake.fill(0);
        self.done = self.round.len();
        for atom in atoms {
            self.open[atom as usize / 64] |= 1 << (atom % 64);
            self.wake(atom);
        }
    }

    /// `None` if all atoms sleep.
    #[inline]
    pub fn next(&mut self) -> Option<u32> {
        while self.done == self.round.len() {
            self.begin_round()?;
        }
        self.done += 1;
        Some(self.round[self.done - 1])
    }

    fn begin_round(&mut self) -> Option<()> {
        let count = self.awake.iter().map(|bits| bits.count_ones() as usize).sum();
        self.round.resize(count, 0);
        let mut len = 0;
        for (word, mut bits) in self.awake.iter().copied().enumerate() {
            while bits != 0 {
                let atom = 64 * word + bits.trailing_zeros() as usize;
                self.round[len] = atom as u32;
                len += usize::from(self.rounds_out[atom] == 0);
                self.rounds_out[atom] = self.rounds_out[atom].saturating_sub(1);
                bits &= bits - 1;
            }
        }
        self.round.truncate(len);
        self.done = 0;
        (count > 0).then_some(())
    }

    #[inline]
    pub fn wake(&mut self, atom: u32) {
        self.awake[atom as usize / 64] |= self.open[atom as usize / 64] & (1 << (atom % 64));
        self.rounds_out[atom as usize] = 0;
    }

    #[inline]
    pub fn sleep(&mut self, atom: u32) {
        self.awake[atom as usize / 64] &= !(1 << (atom % 64));
    }

    #[inline]
    pub fn sit_out(&mut self, atom: u32, rounds: u8) {
        self.rounds_out[atom as usize] = rounds;
    }
}
