//! The members that a solver works on: a right-hand side each, and what the method keeps for it.

use crate::error::{require, require_length};
use crate::real::require_finite;
use crate::{Real, Result};

pub(super) struct Batch<T, S> {
    members: Vec<(Vec<T>, S)>,
}

impl<T, S> Batch<T, S> {
    /// Cuts `b` into one right-hand side per member, and gives each the state that `start` makes for it.
    pub fn new(b: &[T], rows: usize, start: impl Fn(&[T]) -> S) -> Result<Self>
    where
        T: Real,
    {
        require(rows > 0, || "the system has no rows".into())?;
        require_length("b", b.len(), (b.len() / rows).max(1) * rows)?;
        require_finite("b", b)?;
        Ok(Self { members: b.chunks_exact(rows).map(|b| (b.to_vec(), start(b))).collect() })
    }

    /// The members that `active` names, which it must do in rising order.
    pub fn select(&mut self, active: &[usize]) -> Result<Vec<(&[T], &mut S)>> {
        let count = self.members.len();
        require(active.is_sorted_by(|a, b| a < b) && active.last().is_none_or(|last| *last < count), || {
            format!("members must be named in rising order, and below {count}")
        })?;
        let mut wanted = active.iter().peekable();
        let named = self.members.iter_mut().enumerate().filter(|(k, _)| wanted.next_if_eq(&k).is_some());
        Ok(named.map(|(_, (b, state))| (&b[..], state)).collect())
    }

    pub fn len(&self) -> usize {
        self.members.len()
    }

    /// Each member's right-hand side.
    pub fn data(&self) -> impl Iterator<Item = &[T]> {
        self.members.iter().map(|(b, _)| &b[..])
    }

    pub fn set_data(&mut self, index: usize, b: &[T]) -> Result<()>
    where
        T: Real,
    {
        require_length("b", b.len(), self.select(&[index])?[0].0.len())?;
        require_finite("b", b)?;
        self.members[index].0.copy_from_slice(b);
        Ok(())
    }

    pub fn get(&self, index: usize) -> Option<&S> {
        self.members.get(index).map(|(_, state)| state)
    }

    pub fn get_mut(&mut self, index: usize) -> Result<&mut S> {
        Ok(self.select(&[index])?.remove(0).1)
    }
}

/// Replaces an iterate by one that the caller gave.
pub(super) fn overwrite<T: Real>(target: &mut [T], start: &[T]) -> Result<()> {
    require_length("the starting image", start.len(), target.len())?;
    require_finite("the starting image", start)?;
    target.copy_from_slice(start);
    Ok(())
}
