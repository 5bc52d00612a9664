//! Splitting what a prior removed into octaves, and putting it together again with a gain for each band and block.
//!
//! It is a Laplacian pyramid (Burt and Adelson, 1983). Each level has half the pixels along each side, and gives one
//! band: itself less the next level, enlarged. The first level gives two, which one more filter parts. Bands are made a
//! row at a time, and never stored.

use crate::error::{require, require_length};
use crate::vector::simd::dispatch;
use crate::{Result, Runtime};

/// Bands, from the lowest.
const BANDS: usize = 6;
/// Values that are summed in registers at a time.
const RUN: usize = 32;

/// The taps of separable filters, which are symmetric about their middle.
#[derive(Clone)]
pub struct BandFilters {
    /// An odd number, which keep the lower of the first level's two bands and all below.
    pub smoothing: Vec<f32>,
    /// An even number for each pair of pixels, and a multiple of four for each pixel of a coarser level.
    pub halving: Vec<f32>,
    /// See `halving`.
    pub doubling: Vec<f32>,
}

#[derive(Clone)]
struct Plane {
    values: Vec<f32>,
    height: usize,
    width: usize,
}

/// An index that is mirrored into `0..count`.
#[inline(always)]
pub(super) fn mirrored(index: isize, count: usize) -> usize {
    let folded = index.rem_euclid(2 * count as isize) as usize;
    folded.min(2 * count - 1 - folded)
}

/// `Σ tap · term`, for terms that are at least as long as the result.
#[inline(always)]
fn weighted<'a>(terms: impl Iterator<Item = (f32, &'a [f32])>, to: &mut [f32]) {
    let terms: Vec<_> = terms.collect();
    let (whole, rest) = to.as_chunks_mut::<RUN>();
    for (to, first) in whole.iter_mut().zip((0..).step_by(RUN)) {
        let mut sums = [0.0; RUN];
        for (tap, term) in &terms {
            sums.iter_mut().zip(&term[first..first + RUN]).for_each(|(sum, value)| *sum += tap * value);
        }
        *to = sums;
    }
    for (to, k) in rest.iter_mut().zip(whole.len() * RUN..) {
        *to = terms.iter().fold(0.0, |sum, (tap, term)| sum + tap * term[k]);
    }
}

impl Plane {
    fn zeros(height: usize, width: usize) -> Self {
        Self { values: vec![0.0; height * width], height, width }
    }

    #[inline(always)]
    fn row(&self, row: isize) -> &[f32] {
        &self.values[mirrored(row, self.height) * self.width..][..self.width]
    }

    /// The weighted sum of the rows from `first` on, with `rim` mirrored values on each side.
    #[inline(always)]
    fn down(&self, first: isize, taps: impl Iterator<Item = f32>, rim: usize) -> Vec<f32> {
        let mut line = vec![0.0; self.width + 2 * rim];
        weighted(taps.zip((first..).map(|row| self.row(row))), &mut line[rim..rim + self.width]);
        for k in (0..rim).chain(rim + self.width..line.len()) {
            line[k] = line[rim + mirrored(k as isize - rim as isize, self.width)];
        }
        line
    }

    #[inline(always)]
    fn filtered(&self, row: usize, taps: &[f32], to: &mut [f32]) {
        let line = self.down(row as isize - taps.len() as isize / 2, taps.iter().copied(), taps.len() / 2);
        weighted(taps.iter().enumerate().map(|(k, tap)| (*tap, &line[k..])), to);
    }

    #[inline(always)]
    fn halved(&self, taps: &[f32]) -> Self {
        let (mut half, rim) = (Self::zeros(self.height.div_ceil(2), self.width.div_ceil(2)), taps.len() / 2 + 1);
        let mut sides = [vec![0.0; half.width + rim], vec![0.0; half.width + rim]];
        for (row, to) in half.values.chunks_exact_mut(half.width).enumerate() {
            let line = self.down(2 * (row as isize + 1) - rim as isize, taps.iter().copied(), rim);
            let [even, odd] = &mut sides;
            for ((pair, even), odd) in line[2..].as_chunks::<2>().0.iter().zip(even).zip(odd) {
                [*even, *odd] = *pair;
            }
            weighted(taps.iter().enumerate().map(|(k, tap)| (*tap, &sides[k % 2][k / 2..])), to);
        }
        half
    }

    /// A row at twice the size. `sides` is room for two of its own rows.
    #[inline(always)]
    fn doubled(&self, row: usize, taps: &[f32], sides: &mut [f32], to: &mut [f32]) {
        let (rim, phase) = (taps.len() / 4, |parity: usize| taps.iter().copied().skip(1 - parity).step_by(2).rev());
        let line = self.down((row / 2 + row % 2) as isize - rim as isize, phase(row % 2), rim);
        let (even, odd) = sides[..2 * self.width].split_at_mut(self.width);
        weighted(phase(0).enumerate().map(|(k, tap)| (tap, &line[k..])), even);
        weighted(phase(1).enumerate().map(|(k, tap)| (tap, &line[k + 1..])), odd);
        let (pairs, rest) = to.as_chunks_mut::<2>();
        pairs.iter_mut().zip(&*even).zip(&*odd).for_each(|((to, even), odd)| *to = [*even, *odd]);
        rest.fill(even[self.width - 1]);
    }
}

/// A picture, and each coarser level of it.
struct Pyramid(Vec<Plane>);

impl Pyramid {
    #[inline(always)]
    fn new(picture: Plane, filters: &BandFilters) -> Self {
        let mut levels = vec![picture];
        for level in 0..BANDS - 2 {
            levels.push(levels[level].halved(&filters.halving));
        }
        Self(levels)
    }

    /// A row of a level's band, and for the first level of the band above it too. `to` has room for three rows.
    #[inline(always)]
    fn bands(&self, level: usize, row: usize, filters: &BandFilters, to: &mut [f32]) {
        let (own, width) = (self.0[level].row(row as isize), self.0[level].width);
        let (lower, upper) = to.split_at_mut(width);
        match self.0.get(level + 1) {
            Some(coarser) => coarser.doubled(row, &filters.doubling, upper, lower),
            None => lower.fill(0.0),
        }
        if level > 0 {
            return lower.iter_mut().zip(own).for_each(|(band, own)| *band = own - *band);
        }
        self.0[0].filtered(row, &filters.smoothing, &mut upper[..width]);
        for ((lower, upper), own) in lower.iter_mut().zip(upper).zip(own) {
            (*lower, *upper) = (*upper - *lower, own - *upper);
        }
    }
}

/// What an image lacks of plain back-projection, that back-projection, and a sample of its noise, in bands.
pub struct Bands {
    filters: BandFilters,
    pyramids: [Pyramid; 3],
}

/// The level of a band, and which of its two that is.
fn place_of(band: usize) -> (usize, usize) {
    ((BANDS - 2).saturating_sub(band), usize::from(band == BANDS - 1))
}

impl Bands {
    /// Pictures of this width: an image, and its residual's two back-projections, which are filtered by `sharpening`.
    /// If the image was `earlier` another, what that change keeps through a blur is taken off. All are then scaled.
    pub fn new(
        [image, removed, noise]: [&[f32]; 3],
        width: usize,
        earlier: Option<(Option<&[f32]>, &[f32])>,
        (sharpening, scale): (&[f32], f32),
        filters: BandFilters,
        runtime: &Runtime,
    ) -> Result<Self> {
        require(width > 0 && !image.is_empty() && image.len().is_multiple_of(width), || "no whole rows".into())?;
        let (start, blur) = earlier.unwrap_or((None, &[0.0]));
        for values in [removed, noise, start.unwrap_or(image)] {
            require_length("each picture", values.len(), image.len())?;
        }
        let are_odd = [blur, sharpening, &filters.smoothing].iter().all(|taps| taps.len() % 2 == 1);
        let are_even =
            [(&filters.halving, 2), (&filters.doubling, 4)].map(|(taps, by)| !taps.is_empty() && taps.len() % by == 0);
        require(are_odd && are_even == [true; 2], || "a filter has the wrong number of taps".into())?;
        let plane = |values: Vec<f32>| Plane { values, height: image.len() / width, width };
        let pyramids = dispatch!(runtime.simd.level, _ => {
            let mut pictures = [plane(removed.iter().map(|value| value * scale).collect()), plane(noise.iter().map(|value| value * scale).collect())];
            for picture in pictures.iter_mut().filter(|_| sharpening.len() > 1) {
                let mut sharper = plane(vec![0.0; image.len()]);
                for (row, to) in sharper.values.chunks_exact_mut(width).enumerate() {
                    picture.filtered(row, sharpening, to);
                }
                *picture = sharper;
            }
            let ([mut removed, noise], mut line) = (pictures, vec![0.0; width]);
            let mut plain = plane(match start {
                Some(start) => image.iter().zip(start).map(|(now, before)| (now - before) * scale).collect(),
                None => image.iter().map(|now| now * scale).collect(),
            });
            for (row, to) in removed.values.chunks_exact_mut(width).enumerate().filter(|_| earlier.is_some()) {
                plain.filtered(row, blur, &mut line);
                to.iter_mut().zip(&line).for_each(|(to, kept)| *to -= kept);
            }
            plain.values.iter_mut().zip(image).zip(&removed.values).for_each(|((to, own), lost)| *to = own * scale + lost);
            let mut pyramids = Vec::new();
            for picture in [removed, plain, noise] {
                pyramids.push(Pyramid::new(picture, &filters));
            }
            pyramids
        });
        Ok(Self { pyramids: pyramids.try_into().map_err(|_| crate::Error::Overflow)?, filters })
    }

    /// For the bands of a level, sums over blocks of this many of its pixels along each side: `[band][sum][row][column]`.
    ///
    /// They are the powers of what was removed, of the back-projection and of the noise, and the first two's product.
    pub fn sums(&self, level: usize, side: usize, runtime: &Runtime) -> Result<Vec<f32>> {
        require(level < BANDS - 1 && side > 0, || format!("there is no level {level} with blocks of {side}"))?;
        let (&Plane { height, width, .. }, count) = (&self.pyramids[0].0[level], 1 + usize::from(level == 0));
        let (rows, columns) = (height.div_ceil(side), width.div_ceil(side));
        let (mut sums, mut totals) = (vec![0.0; 4 * count * rows * columns], vec![0.0; 4 * count * width]);
        let mut lines = [(); 3].map(|()| vec![0.0; 3 * width]);
        dispatch!(runtime.simd.level, _ => for row in 0..height {
            for (pyramid, line) in self.pyramids.iter().zip(&mut lines) {
                pyramid.bands(level, row, &self.filters, line);
            }
            for (k, totals) in totals.chunks_exact_mut(width).enumerate() {
                let [a, b] = [[0, 0], [1, 1], [2, 2], [0, 1]][k % 4].map(|own| &lines[own][k / 4 * width..]);
                totals.iter_mut().zip(a).zip(b).for_each(|((total, a), b)| *total += a * b);
                if (row + 1) % side == 0 || row + 1 == height {
                    let blocks = sums[(k * rows + row / side) * columns..].iter_mut().zip(totals.chunks(side));
                    blocks.for_each(|(sum, block)| *sum = block.iter().sum());
                    totals.fill(0.0);
                }
            }
        });
        Ok(sums)
    }

    /// What was removed, with each of the lowest bands times its gains. Those are given for blocks of some side as in
    /// [`sums`](Self::sums), and are interpolated between their middles.
    pub fn blended(&self, gains: &[(&[f32], usize)], runtime: &Runtime) -> Result<Vec<f32>> {
        let levels = &self.pyramids[0].0;
        require(gains.len() <= BANDS && gains.iter().all(|(_, side)| *side > 0), || "too many gains".into())?;
        for (band, (values, side)) in gains.iter().enumerate() {
            let own = &levels[place_of(band).0];
            require_length("the gains", values.len(), own.height.div_ceil(*side) * own.width.div_ceil(*side))?;
        }
        let mut coarser: Option<Plane> = None;
        dispatch!(runtime.simd.level, _ => for (level, &Plane { height, width, .. }) in levels.iter().enumerate().rev() {
            let own = gains.iter().enumerate().filter(|(band, _)| place_of(*band).0 == level);
            let own: Vec<_> = own.map(|(band, (values, side))| (place_of(band).1, *side, widened(values, *side, width))).collect();
            let (mut total, mut line) = (Plane::zeros(height, width), vec![0.0; 3 * width]);
            for (row, to) in total.values.chunks_exact_mut(width).enumerate() {
                if let Some(coarser) = &coarser {
                    coarser.doubled(row, &self.filters.doubling, &mut line, to);
                }
                if !own.is_empty() {
                    self.pyramids[0].bands(level, row, &self.filters, &mut line);
                }
                for (half, side, gains) in &own {
                    let (before, share) = between(row, *side, gains.height);
                    let pairs = gains.row(before as isize).iter().zip(gains.row(before as isize + 1));
                    for ((to, band), (a, b)) in to.iter_mut().zip(&line[half * width..]).zip(pairs) {
                        *to += band * (a + share * (b - a));
                    }
                }
            }
            coarser = Some(total);
        });
        Ok(coarser.map(|total| total.values).unwrap_or_default())
    }
}

/// The block whose middle is at or before a pixel, and how far that is towards the next.
#[inline(always)]
fn between(pixel: usize, side: usize, blocks: usize) -> (usize, f32) {
    let place = ((pixel as f32 + 0.5) / side as f32 - 0.5).clamp(0.0, (blocks - 1) as f32);
    (place as usize, place - (place as usize) as f32)
}

/// Rows of blocks, with a value for each pixel along them.
fn widened(blocks: &[f32], side: usize, width: usize) -> Plane {
    let count = width.div_ceil(side);
    let places: Vec<_> = (0..width).map(|pixel| between(pixel, side, count)).collect();
    let mut wide = Plane::zeros(blocks.len() / count, width);
    for (to, row) in wide.values.chunks_exact_mut(width).zip(blocks.chunks_exact(count)) {
        for (to, &(before, share)) in to.iter_mut().zip(&places) {
            *to = row[before] + share * (row[(before + 1).min(count - 1)] - row[before]);
        }
    }
    wide
}
