//! The orders in which sweeps visit the rows.

pub(crate) mod blocks;
mod path;
mod sampled;
mod shuffled;
mod within;

pub use path::Path;
pub use sampled::Sampled;
pub use shuffled::Shuffled;
pub use within::Within;

use chacha20::ChaCha8Rng;
use rand::SeedableRng;

use crate::Result;
use crate::error::require;

/// Gives the sweeps that make up each iteration. A twin follows the same paths, each one reversed.
///
/// A [`Path`] is the order that repeats it.
pub trait RowOrder: Send + Sync {
    /// The paths of iteration number `iteration`, counted from 0, on a system of `rows` rows.
    fn paths(&self, iteration: u64, rows: usize) -> Result<Vec<Path>>;
}

impl RowOrder for Path {
    fn paths(&self, _: u64, _: usize) -> Result<Vec<Path>> {
        Ok(vec![self.clone()])
    }
}

impl<O: RowOrder + ?Sized> RowOrder for std::sync::Arc<O> {
    fn paths(&self, iteration: u64, rows: usize) -> Result<Vec<Path>> {
        (**self).paths(iteration, rows)
    }
}

/// A path and then its reverse, as one iteration.
#[derive(Debug, Clone)]
pub struct Symmetric(pub Path);

impl RowOrder for Symmetric {
    fn paths(&self, _: u64, _: usize) -> Result<Vec<Path>> {
        Ok(vec![self.0.clone(), self.0.reversed()])
    }
}

/// Each iteration has a stream of its own, so its draws do not depend on what ran before it.
fn generator(seed: u64, iteration: u64) -> ChaCha8Rng {
    let mut generator = ChaCha8Rng::seed_from_u64(seed);
    generator.set_stream(iteration);
    generator
}

pub(crate) fn require_permutation(what: &str, list: &[usize], rows: usize) -> Result<()> {
    let problem = |detail: String| format!("{what} must hold each of the {rows} rows once, but {detail}");
    let mut seen = vec![false; rows];
    for &row in list {
        require(row < rows, || problem(format!("row {row} does not exist")))?;
        require(!std::mem::replace(&mut seen[row], true), || problem(format!("row {row} is repeated")))?;
    }
    require(list.len() == rows, || problem(format!("{} are missing", rows - list.len())))
}
