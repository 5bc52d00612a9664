//! Rows drawn at random by their norm.

use rand::distr::Distribution;
use rand::distr::weighted::{Error as WeightError, WeightedIndex};

use super::{Path, RowOrder, generator};
use crate::{Error, Operator, Real, Result, Runtime};

/// Draws as many rows as the system has, with replacement, each with a probability proportional to `‖aᵢ‖²`.
#[derive(Debug, Clone)]
pub struct Sampled {
    seed: u64,
    /// `None` for a matrix of zeros.
    distribution: Option<WeightedIndex<f64>>,
}

impl Sampled {
    /// Samples the rows of `operator`. Equal seeds give equal draws.
    pub fn new<T: Real>(operator: &dyn Operator<T>, seed: u64, runtime: &Runtime) -> Result<Self> {
        let squared_norms = operator.squared_norms(runtime)?;
        let largest = squared_norms.iter().fold(f64::MIN_POSITIVE, |a, b| b.max(a));
        match WeightedIndex::new(squared_norms.iter().map(|norm| norm / largest)) {
            Ok(distribution) => Ok(Self { seed, distribution: Some(distribution) }),
            Err(WeightError::InsufficientNonZero | WeightError::InvalidInput) => Ok(Self { seed, distribution: None }),
            Err(_) => Err(Error::NotFinite("the row norms")),
        }
    }
}

impl RowOrder for Sampled {
    fn paths(&self, iteration: u64, rows: usize) -> Result<Vec<Path>> {
        let draws = self.distribution.iter().flat_map(|d| d.sample_iter(generator(self.seed, iteration)).take(rows));
        Ok(vec![Path::through(draws.collect())])
    }
}
