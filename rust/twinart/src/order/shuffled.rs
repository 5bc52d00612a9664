//! A new random permutation for each sweep.

use rand::RngExt;

use super::{Path, RowOrder, generator};
use crate::Result;

/// An unbiased Fisher-Yates shuffle of the rows for each sweep.
#[derive(Debug, Clone, Copy)]
pub struct Shuffled {
    /// Equal seeds give equal shuffles.
    pub seed: u64,
}

impl RowOrder for Shuffled {
    fn paths(&self, iteration: u64, rows: usize) -> Result<Vec<Path>> {
        let mut generator = generator(self.seed, iteration);
        let mut order: Vec<usize> = (0..rows).collect();
        for last in (1..rows).rev() {
            order.swap(last, generator.random_range(0..=last as u64) as usize);
        }
        Ok(vec![Path::through(order)])
    }
}
