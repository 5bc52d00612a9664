//! The kernel for evenly spaced parallel rays, with no gather, scatter or shuffle in its inner loops.
//!
//! Shift each line by a whole number of pixels so that the rays run nearly straight down, and sort the lines into
//! two classes by the fraction of a pixel that is left. Within a class, the pixels of one shifted column (a lane)
//! can meet only the same few consecutive rays (its taps), two of them at unit pitch. So a projection sums
//! pixels lane by lane, and only those sums are scattered to the rays, once per view. A back-projection gathers
//! the rays' values into lanes, once per view. A pixel's weight is a trapezoid in its distance to the ray.

use fearless_simd::prelude::*;

use super::sheared_loops::{Flanks, Group, Trapezoid};
use super::strips::{MARGIN, StripLayout};
use crate::Real;
use crate::geometry::track::Track;
use crate::settings::Clip;
use crate::vector::aligned::Aligned;
use crate::vector::simd::WIDEST;

/// Below this slope the trapezoid's flanks are too steep for float32.
const LEAST_SLOPE: f64 = 1.0 / 512.0;

/// Ray spacings, in pixels, for which this kernel does less work than tracing.
const SPACINGS: std::ops::RangeInclusive<f64> = 0.08..=4.0;

/// Lines of one class that share the loads of its tables. They lie within `MOST_APART` lines of each other, so
/// that the stretch of lanes that covers them all stays inside each one's half of the margins.
const GROUP: usize = 4;
const MOST_APART: usize = MARGIN / 2 - WIDEST;

#[derive(Clone, Copy, Default)]
pub(crate) struct Line<T> {
    pub class: usize,
    /// The lane of the line's first pixel.
    pub lane: usize,
    /// How far the rays are from where the class has them.
    phase: T,
}

pub(crate) struct Sheared<T> {
    layout: StripLayout,
    pub lines: Vec<Line<T>>,
    /// Some lines and their number.
    groups: Vec<([usize; GROUP], usize)>,
    /// Where each strip's groups start.
    strip_starts: Vec<usize>,
    pub lanes: usize,
    /// Even, as the loops take taps in pairs.
    pub taps: usize,
    rays: usize,
    /// Whether the detector order runs against the lines.
    flipped: bool,
    pub(super) length: T,
    trapezoid: Trapezoid<T>,
    /// Whether the plateau is so wide that each of two taps meets only one flank.
    one_sided: bool,
    spacing: T,
    /// `[class][lane]`: the ray of the first tap, counted along the line, plus `taps`.
    pub first_rays: Vec<u32>,
    /// `[class][lane]`: the signed distance to that ray.
    pub distances: Aligned<T>,
    /// `[class][tap][lane]`: what to back-project.
    values: Aligned<T>,
}

/// Calls `$work` with the indices of one, two or [`GROUP`] lines as an array, and with `$one_sided` as a constant.
macro_rules! with_group {
    ($kernel:expr, $group:expr, |$lines:ident, $one_sided:ident| $work:expr) => {
        with_group!(@sides $kernel, $one_sided, match *$group {
            [a] => { let $lines = [a]; $work }
            [a, b] => { let $lines = [a, b]; $work }
            [a, b, c, d] => { let $lines = [a, b, c, d]; $work }
            _ => {}
        })
    };
    (@sides $kernel:expr, $one_sided:ident, $work:expr) => {
        if $kernel.one_sided {
            const $one_sided: bool = true;
            $work
        } else {
            const $one_sided: bool = false;
            $work
        }
    };
}

/// `indices.map(make)`, written over `results`. The standard one is slow to compile, and not always inlined.
#[inline(always)]
fn mapped<R, const N: usize>(indices: [usize; N], mut results: [R; N], make: impl Fn(usize) -> R) -> [R; N] {
    let mut k = 0;
    while k < N {
        results[k] = make(indices[k]);
        k += 1;
    }
    results
}

impl Sheared<f32> {
    /// Of the taps `tap` and `tap + 1`.
    #[inline(always)]
    pub fn flanks(&self, tap: usize) -> Flanks {
        let taps = [tap as i32 as f32 * self.spacing, (tap as i32 + 1) as f32 * self.spacing];
        Flanks::new(self.trapezoid, taps, self.one_sided)
    }
}

impl<T: Real> Sheared<T> {
    /// `None` where the view suits the ray-driven kernel better.
    #[inline(always)]
    pub fn new(layout: StripLayout, first: Track, last: Track, rays: usize) -> Option<Self> {
        let spacing = (last.start - first.start).abs() / (rays - 1) as f64;
        if first.slope.abs() < LEAST_SLOPE || !SPACINGS.contains(&spacing) {
            return None;
        }
        let reach = (1.0 + first.slope.abs()) / 2.0;
        let taps = (((2.0 * reach + 0.5) / spacing).ceil() as usize).next_multiple_of(2);
        let one_sided = first.slope.abs() <= 0.5 && spacing >= 1.0;
        // The first tap is the first ray past this distance.
        let nearest = if one_sided { 0.75 - reach - spacing } else { -reach - 0.25 };
        let last_shift = (first.slope * (layout.size - 1) as f64).floor();
        let most_shift = last_shift.max(0.0);
        let lanes = (layout.width + last_shift.abs() as usize).next_multiple_of(WIDEST);

        let mut lines = vec![Line::default(); layout.size];
        for (index, line) in lines.iter_mut().enumerate() {
            let shift = first.slope * index as f64;
            let fraction = shift - shift.floor();
            let class = usize::from(fraction >= 0.5);
            let phase = T::of(fraction - 0.25 - 0.5 * class as f64);
            *line = Line { class, lane: (most_shift - shift.floor()) as usize, phase };
        }

        let (mut groups, mut strip_starts) = (Vec::<([usize; GROUP], usize)>::with_capacity(layout.size / 2), vec![0]);
        for strip in 0..layout.strips() {
            let (mut open, mut next) = ([usize::MAX; 2], groups.len());
            for index in layout.lines(strip) {
                let open = &mut open[lines[index].class];
                match groups.get_mut(*open) {
                    Some((members, count)) if *count < GROUP && index - members[0] <= MOST_APART => {
                        members[*count] = index;
                        *count += 1;
                    }
                    _ => {
                        *open = groups.len();
                        groups.push(([index; GROUP], 1));
                    }
                }
            }
            // Each size of group is another copy of the inner loops, so three lines go as two and one.
            while let Some((members, count)) = groups.get_mut(next) {
                next += 1;
                if *count == 3 {
                    let last = ([members[2]; GROUP], 1);
                    *count = 2;
                    groups.insert(next, last);
                }
            }
            strip_starts.push(groups.len());
        }

        let mut first_rays = vec![0; 2 * lanes];
        let mut distances = Aligned::zeros(2 * lanes);
        let density = 1.0 / spacing;
        for (class, (first_rays, distances)) in
            first_rays.chunks_mut(lanes).zip(distances.chunks_mut(lanes)).enumerate()
        {
            let origin = first.start.min(last.start) + 0.25 + 0.5 * class as f64 + most_shift - 0.5;
            for (lane, (first_ray, distance)) in first_rays.iter_mut().zip(distances).enumerate() {
                use crate::real::sealed::Float;
                let to_ray_zero = origin - f64::from(lane as i32);
                let ray = ((nearest - to_ray_zero) * density).floor() + 1.0;
                *distance = T::of(to_ray_zero + ray * spacing);
                *first_ray = (ray.at_least(-(taps as f64)).at_most(rays as f64) + taps as f64).whole() as u32;
            }
        }
        Some(Self {
            layout,
            lines,
            groups,
            strip_starts,
            lanes,
            taps,
            rays,
            flipped: last.start < first.start,
            length: T::of(first.length()),
            trapezoid: Trapezoid { reach: T::of(reach), steepness: T::of(first.steepness()) },
            one_sided,
            spacing: T::of(spacing),
            first_rays,
            distances,
            values: Aligned::zeros(0),
        })
    }

    pub fn sums_length(&self) -> usize {
        2 * self.taps * self.lanes
    }

    /// The lines `indices` against two taps, over the whole vectors of lanes that cover them. Also returns the
    /// first of those lanes.
    #[inline(always)]
    fn group<S: Simd, const N: usize>(&self, indices: [usize; N], taps: [usize; 2]) -> (Group<'_, T, N>, usize) {
        let step = T::Native::<S>::LEN;
        let (top, bottom) = (&self.lines[indices[0]], &self.lines[indices[N - 1]]);
        let low = top.lane.min(bottom.lane) / step * step;
        let high = (top.lane.max(bottom.lane) + self.layout.size).next_multiple_of(step);
        let taps = mapped(taps, [T::ZERO; 2], |tap| T::of(f64::from(tap as i32)) * self.spacing);
        let phases = mapped(indices, [T::ZERO; N], |index| self.lines[index].phase);
        let distances = &self.distances[top.class * self.lanes..][low..high];
        (Group { trapezoid: self.trapezoid, distances, taps, phases }, low)
    }

    /// What [`Flanks::weights`] needs of a line.
    #[inline(always)]
    pub fn phase(&self, line: &Line<T>) -> T {
        if self.one_sided { line.phase * self.trapezoid.steepness } else { line.phase }
    }

    /// Where `lane` lies for a line, within its strip.
    #[inline(always)]
    fn position(&self, line: usize, lane: usize) -> usize {
        self.layout.start(line) + lane - self.lines[line].lane
    }

    /// Where the two taps from `tap` on start in a table `[class][tap][lane]`.
    #[inline(always)]
    fn table(&self, line: usize, tap: usize, lane: usize) -> usize {
        (self.lines[line].class * self.taps + tap) * self.lanes + lane
    }

    /// Adds a strip's share to the sums `[class][tap][lane]`.
    #[inline(always)]
    pub fn project<S: Simd>(&self, simd: S, strip: usize, pixels: &[T], sums: &mut [T]) {
        for members in self.groups_of(strip) {
            for tap in (0..self.taps).step_by(2) {
                with_group!(self, members, |lines, ONE_SIDED| {
                    let (group, lane) = self.group::<S, _>(lines, [tap, tap + 1]);
                    let (first, second) = sums[self.table(lines[0], tap, lane)..].split_at_mut(self.lanes);
                    let rows = mapped(lines, [&[][..]; _], |line| &pixels[self.position(line, lane)..]);
                    group.project::<S, ONE_SIDED>(simd, rows, [first, second]);
                });
            }
        }
    }

    #[inline(always)]
    fn groups_of(&self, strip: usize) -> impl Iterator<Item = &[usize]> {
        self.groups[self.strip_starts[strip]..self.strip_starts[strip + 1]]
            .iter()
            .map(|(lines, count)| &lines[..*count])
    }

    /// Adds one tap's sums of one class to rays that have `taps` spare entries at each end.
    #[inline(always)]
    fn scatter(&self, class: usize, tap: usize, sums: &[T], padded: &mut [T]) {
        let padded = &mut padded[tap..];
        for (ray, sum) in self.first_rays[class * self.lanes..].iter().zip(sums) {
            padded[*ray as usize] += *sum;
        }
    }

    /// Turns the sums into the rays' line integrals.
    #[inline(always)]
    pub fn collect(&self, sums: &[T], rays: &mut [T]) {
        let mut padded = vec![T::ZERO; self.rays + 2 * self.taps];
        for (index, sums) in sums.chunks_exact(self.lanes).enumerate() {
            self.scatter(index / self.taps, index % self.taps, sums, &mut padded);
        }
        rays.iter_mut().zip(&padded[self.taps..]).for_each(|(ray, sum)| *ray = *sum * self.length);
        if self.flipped {
            rays.reverse();
        }
    }

    /// Takes the rays' values for [`Self::backproject`].
    #[inline(always)]
    pub fn set_rays(&mut self, rays: &[T]) {
        let mut padded = vec![T::ZERO; self.rays + 2 * self.taps];
        padded[self.taps..].iter_mut().zip(rays).for_each(|(padded, ray)| *padded = *ray * self.length);
        if self.flipped {
            padded.reverse();
        }
        self.values = Aligned::zeros(self.sums_length());
        for (index, values) in self.values.chunks_exact_mut(self.lanes).enumerate() {
            let padded = &padded[index % self.taps..];
            for (value, ray) in values.iter_mut().zip(&self.first_rays[index / self.taps * self.lanes..]) {
                *value = padded[*ray as usize];
            }
        }
    }

    #[inline(always)]
    pub fn backproject<S: Simd>(&self, simd: S, strip: usize, pixels: &mut [T], clip: Option<Clip<T>>) {
        for members in self.groups_of(strip) {
            for tap in (0..self.taps).step_by(2) {
                with_group!(self, members, |lines, ONE_SIDED| {
                    let (group, lane) = self.group::<S, _>(lines, [tap, tap + 1]);
                    let values = &self.values[self.table(lines[0], tap, lane)..];
                    let values = [values, &values[self.lanes..]];
                    let spans = mapped(lines, [const { 0..0 }; _], |line| {
                        self.position(line, lane)..self.position(line, lane) + group.distances.len()
                    });
                    let rows =
                        pixels.get_disjoint_mut(spans).expect("a group's lines lie within half a margin of each other");
                    match clip.filter(|_| tap + 2 == self.taps) {
                        Some(clip) => group.backproject::<S, ONE_SIDED, true>(simd, rows, values, clip),
                        None => group.backproject::<S, ONE_SIDED, false>(simd, rows, values, Clip::open()),
                    }
                });
            }
            for &line in members {
                pixels[self.layout.start(line) - MARGIN / 2..][..MARGIN / 2].fill(T::ZERO);
                pixels[self.layout.start(line) + self.layout.size..][..MARGIN / 2].fill(T::ZERO);
            }
        }
    }

    /// `[d][j]`: the inner product of rays `j` and `j + d`.
    #[inline(always)]
    pub fn gram<S: Simd>(&self, simd: S) -> Vec<Vec<T>> {
        let mut inside = vec![T::ZERO; WIDEST + self.layout.width + WIDEST];
        inside[WIDEST..][..self.layout.size].fill(T::ONE);
        let mut sums = Aligned::<T>::zeros(2 * self.lanes);
        let mut bands = Vec::with_capacity(self.taps);
        for gap in 0..self.taps {
            let mut padded = vec![T::ZERO; self.rays + 2 * self.taps];
            for tap in 0..self.taps - gap {
                sums.fill(T::ZERO);
                for (index, line) in self.lines.iter().enumerate() {
                    let (group, lane) = self.group::<S, 1>([index], [tap, tap + gap]);
                    group.multiply(
                        simd,
                        &inside[WIDEST + lane - line.lane..],
                        &mut sums[line.class * self.lanes + lane..],
                    );
                }
                for (class, sums) in sums.chunks_exact(self.lanes).enumerate() {
                    self.scatter(class, tap, sums, &mut padded);
                }
            }
            let band = padded[self.taps..][..self.rays.saturating_sub(gap)].iter();
            let mut band: Vec<T> = band.map(|sum| *sum * self.length * self.length).collect();
            if self.flipped {
                band.reverse();
            }
            bands.push(band);
        }
        bands
    }
}
