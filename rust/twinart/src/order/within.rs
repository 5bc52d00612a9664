//! An order, for a system that lacks some of its rows.

use super::{Path, RowOrder};
use crate::Result;
use crate::error::require_length;

/// Visits the rows that are left as another order visits them in the whole system, so that both runs stay alike.
///
/// ```
/// use twinart::order::{Path, RowOrder, Within};
///
/// let order = Within::new(Path::through(vec![2, 3, 1, 0]), &[true, false, true, true]);
/// assert_eq!(order.paths(0, 3)?[0].to_vec(3), [1, 2, 0]);
/// # Ok::<(), twinart::Error>(())
/// ```
pub struct Within<O> {
    whole: O,
    /// Of each row of the whole system, if it is kept.
    numbers: Vec<Option<usize>>,
}

impl<O: RowOrder> Within<O> {
    /// `kept` has an entry for each row of the whole system.
    pub fn new(whole: O, kept: &[bool]) -> Self {
        let mut next = 0..;
        Self { whole, numbers: kept.iter().map(|kept| if *kept { next.next() } else { None }).collect() }
    }
}

impl<O: RowOrder> RowOrder for Within<O> {
    fn paths(&self, iteration: u64, rows: usize) -> Result<Vec<Path>> {
        require_length("the system", rows, self.numbers.iter().flatten().count())?;
        let within = |path: Path| {
            let visits = path.to_vec(self.numbers.len()).into_iter().filter_map(|row| *self.numbers.get(row)?);
            if path.is_natural() { path } else { Path::through(visits.collect()) }
        };
        Ok(self.whole.paths(iteration, self.numbers.len())?.into_iter().map(within).collect())
    }
}
