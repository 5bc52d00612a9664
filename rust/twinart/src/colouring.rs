//! Finding and checking the blocks of an operator.

use std::collections::VecDeque;

use crate::order::require_permutation;
use crate::{Blocks, Error, Operator, Real, Result, RowBuffer, Runtime};

impl Blocks {
    /// Checks that `blocks` hold every row once and that none overlaps itself.
    pub fn new<T: Real>(operator: &dyn Operator<T>, blocks: &[Vec<usize>], runtime: &Runtime) -> Result<Self> {
        let (rows, columns) = operator.shape();
        require_permutation("the blocks", &blocks.concat(), rows)?;
        let mut last_use = vec![(usize::MAX, 0); columns];
        let mut buffer = RowBuffer::default();
        let mut checked = Self::empty();
        for (block, members) in blocks.iter().enumerate() {
            runtime.check()?;
            let mut overlap = None;
            for &row in members {
                operator.row(row, &mut buffer).for_each(|column, _| {
                    if last_use[column].0 == block && overlap.is_none() {
                        overlap = Some(Error::Overlap { block, first: last_use[column].1, second: row, column });
                    }
                    last_use[column] = (block, row);
                    checked.entries += 1;
                });
            }
            overlap.map_or(Ok(()), Err)?;
            checked.push(members);
        }
        Ok(checked)
    }

    /// Splits each group of rows into blocks. Pass one group of all rows to colour a whole matrix.
    ///
    /// Each row joins the oldest of the last 64 blocks that it fits. That takes linear time, and keeps the rows
    /// close to their given order, which the error gauge depends on.
    pub fn colour<T: Real>(operator: &dyn Operator<T>, groups: &[Vec<usize>], runtime: &Runtime) -> Result<Self> {
        let (rows, columns) = operator.shape();
        require_permutation("the groups", &groups.concat(), rows)?;
        let mut blocks = Self::empty();
        // Bit `k % 64` of a column says that the open block number `k` uses it.
        let mut used = vec![0u64; columns];
        let mut buffer = RowBuffer::default();
        let close = |members: Vec<usize>, blocks: &mut Self, used: &mut [u64]| {
            let (bit, mut buffer) = (1 << (blocks.len() % 64), RowBuffer::default());
            for &row in &members {
                operator.row(row, &mut buffer).for_each(|column, _| {
                    used[column] &= !bit;
                    blocks.entries += 1;
                });
            }
            blocks.push(&members);
            runtime.check()
        };
        for group in groups {
            let mut open: VecDeque<Vec<usize>> = VecDeque::new();
            for &row in group {
                let entries = operator.row(row, &mut buffer);
                let mut taken = 0u64;
                entries.for_each(|column, _| taken |= used[column]);
                let mut age = taken.rotate_right((blocks.len() % 64) as u32).trailing_ones() as usize;
                if age == 64 {
                    close(open.pop_front().unwrap_or_default(), &mut blocks, &mut used)?;
                    age -= 1;
                }
                open.resize_with(open.len().max(age + 1), Vec::new);
                open[age].push(row);
                let bit = 1 << ((blocks.len() + age) % 64);
                entries.for_each(|column, _| used[column] |= bit);
            }
            open.into_iter().try_for_each(|members| close(members, &mut blocks, &mut used))?;
        }
        Ok(blocks)
    }
}
