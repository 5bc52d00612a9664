//! A block of views against a sheet: one pass over its pixels for each kind of line and of view.

use super::bundle::Rays;
use super::sheet::Sheet;
use super::{combed, walked};
use crate::{Result, Runtime};

/// Whether the rays cross the columns, and whether they are a comb.
const KINDS: [(bool, bool); 4] = [(false, false), (false, true), (true, false), (true, true)];

fn kind<const L: usize>(rays: &Rays<L>) -> (bool, bool) {
    (rays.bundle.transposed, rays.bundle.comb.is_some())
}

/// Adds the sheet's projection to each view's rays. The threads share out the rays.
pub(super) fn project<const L: usize>(sheet: &Sheet<L>, views: &mut [Vec<Rays<L>>], runtime: &Runtime) -> Result<()> {
    for wanted in KINDS {
        let mut own: Vec<_> = views.iter_mut().flatten().filter(|rays| kind(rays) == wanted).collect();
        let (each, work) =
            (own.len().div_ceil(runtime.threads()), if wanted.1 { combed::project } else { walked::project });
        runtime.each(own.chunks_mut(each.max(1)), |share| work(sheet, share, runtime))?;
    }
    Ok(())
}

/// Adds the rays' back-projection to the sheet. The threads share out its lines.
pub(super) fn backproject<const L: usize>(
    sheet: &mut Sheet<L>,
    views: &[Vec<Rays<L>>],
    by_depth: bool,
    runtime: &Runtime,
) -> Result<()> {
    for wanted in KINDS {
        let own: Vec<_> = views.iter().flatten().filter(|rays| kind(rays) == wanted).collect();
        if wanted.1 {
            combed::backproject(sheet, &own, runtime)?
        } else {
            walked::backproject(sheet, &own, by_depth, runtime)?
        }
    }
    Ok(())
}
