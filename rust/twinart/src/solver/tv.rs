//! Total-variation reconstruction by row action.

use std::sync::Arc;

use super::batch::Batch;
use crate::error::{require, require_length};
use crate::prior::{Augmented, DualBlocks, Variances, Variation, ascend_slices};
use crate::real::{distance, norm, ratio, sums};
use crate::settings::Clip;
use crate::{Bounds, Real, Result, Runtime, Settings};

// These set the speed of convergence, and not its limit.
/// Times that a sweep pauses for the total variation.
pub(super) const PAUSES: usize = 4;
/// Dual steps in each pause.
pub(super) const STEPS: usize = 4;
/// μ is set so that the duals of the total variation are this long, relative to the object's values.
const RADIUS: f64 = 0.3;
/// The least μ, relative to `max ‖aᵢ‖²`.
const LEAST_STIFFNESS: f64 = 0.03;

pub(super) struct State<T> {
    /// About the size of the object's values.
    pub scale: f64,
    /// μ, in square pixels; zero before the first step.
    pub stiffness: f64,
    /// The image after the last step, and the centre of the proximal term.
    pub centre: Vec<T>,
    /// The centre plus what all the duals add to it.
    pub x: Vec<T>,
    ray_duals: Vec<T>,
    variances: Variances<T>,
    pub variation: Box<dyn Variation<T>>,
    /// Those of each pixel, with their duals.
    bounds: Option<(Bounds<T>, Vec<T>)>,
    /// Dual to the differences to the next frame; empty outside a series.
    pub time_duals: Vec<T>,
}

/// Minimises `½‖A x − b‖² + weight · TV(x)` within the bounds, where `TV` sums the lengths of the forward
/// differences between pixels.
///
/// It is a proximal-point method. Each step adds `½ μ ‖x − z‖²` around the last image `z` and does one round of
/// dual coordinate ascent on the sum: a damped Kaczmarz sweep over the views in golden-ratio order, with pauses for
/// the duals of `TV` and of the bounds. The duals carry over, which acts as momentum and makes a change of weight a
/// warm start. The views should be sorted by angle.
///
/// ```
/// use std::sync::Arc;
/// use twinart::{Layout, Operator, ParallelBeam, Projector, Runtime, Settings, TotalVariation};
///
/// let runtime = Runtime::new(1)?;
/// let a = Arc::new(Projector::<f32>::new(ParallelBeam::new(Layout::new(&[0.0, 1.0, 2.0], 23).size(16))?)?);
/// let b = a.apply(&[1.0; 256], &runtime)?;
///
/// // Three views are enough for a flat image.
/// let mut solver = TotalVariation::new(a, &b, Settings::default())?;
/// for _ in 0..100 {
///     solver.step(&[0], 0.1, &runtime)?;
/// }
/// assert!(solver.image(0).unwrap().iter().all(|x| (x - 1.0).abs() < 0.01));
/// # Ok::<(), twinart::Error>(())
/// ```
pub struct TotalVariation<T> {
    pub(super) problem: Problem<T>,
    pub(super) batch: Batch<T, State<T>>,
    pub(super) members: usize,
}

pub(super) struct Problem<T> {
    pub operator: Arc<dyn DualBlocks<T>>,
    pub clip: Option<Clip<T>>,
    /// The blocks between two pauses.
    pub groups: Vec<Vec<usize>>,
    is_coupled: bool,
}

impl<T: Real> TotalVariation<T> {
    pub(crate) fn on(operator: Arc<dyn DualBlocks<T>>, b: &[T], settings: Settings) -> Result<Self> {
        let ((rows, columns), blocks) = (operator.size(), operator.blocks());
        let batch = Batch::new(b, rows, |b| {
            let [squares, total] = sums([b], |[b]| [b * b, b.abs()]);
            State {
                scale: ratio(squares, total * operator.width() * operator.unit()),
                stiffness: 0.0,
                centre: vec![T::ZERO; columns],
                x: vec![T::ZERO; columns],
                ray_duals: vec![T::ZERO; rows],
                variances: Variances::even(),
                variation: operator.variation(),
                bounds: None,
                time_duals: Vec::new(),
            }
        })?;

        let mut order: Vec<usize> = (0..blocks).collect();
        order.sort_by_key(|&block| (block as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15)); // 2⁶⁴ over the golden ratio
        let mut groups: Vec<_> =
            (0..PAUSES).map(|k| order[k * blocks / PAUSES..(k + 1) * blocks / PAUSES].to_vec()).collect();
        groups.iter_mut().for_each(|group| operator.arrange(group));
        Ok(Self {
            problem: Problem { clip: settings.clip(), operator, groups, is_coupled: false },
            batch,
            members: b.len() / rows,
        })
    }

    /// Gives each ray's squared residual a weight, laid out as `b`. A weight of 0 leaves a ray out.
    ///
    /// It converges fastest if the weights of the rays through the object are about 1.
    pub fn set_weights(&mut self, weights: &[T]) -> Result<()> {
        let rows = self.problem.operator.size().0;
        require_length("the weights", weights.len(), self.members * rows)?;
        let is_sound = weights.iter().all(|weight| (0.0..f64::INFINITY).contains(&weight.f64()));
        require(is_sound, || "the weights must be finite and not negative".into())?;
        for (member, own) in weights.chunks_exact(rows).enumerate() {
            self.batch.get_mut(member)?.variances = Variances::of(own);
        }
        Ok(())
    }

    /// Keeps each pixel of a member within bounds of its own. Those of the settings should enclose them.
    pub fn set_bounds(&mut self, member: usize, bounds: Bounds<T>) -> Result<()> {
        let state = self.batch.get_mut(member)?;
        let bounds = bounds.for_unknowns(state.x.len())?;
        let duals = state.bounds.take().map_or_else(|| vec![T::ZERO; state.x.len()], |(_, duals)| duals);
        state.bounds = Some((bounds, duals));
        Ok(())
    }

    /// Replaces a member's data. The next step goes on from the present image.
    pub fn set_data(&mut self, member: usize, b: &[T]) -> Result<()> {
        self.batch.set_data(member, b)
    }

    /// One sweep for the `active` members, named in rising order. Returns each one's relative change.
    ///
    /// `weight` has the unit of the data times a length, and may differ from step to step.
    pub fn step(&mut self, active: &[usize], weight: f64, runtime: &Runtime) -> Result<Vec<f64>> {
        require_weight(weight)?;
        let (problem, mut members) = (&self.problem, self.batch.select(active)?);
        require(!problem.is_coupled || active.len() == self.members, || "coupled slices all step together".into())?;
        let operator = &*problem.operator;
        let (largest, weight) = (operator.strongest_row(runtime)?.max(1.0), weight / operator.unit().powi(2));
        let together = if problem.is_coupled { self.members } else { operator.together() };
        let inner =
            if problem.is_coupled { runtime.clone() } else { operator.share(active.len().div_ceil(together), runtime) };
        let changes = runtime.map(members.chunks_mut(together), |members| {
            inner.enter(|| problem.step(members, weight, largest, &inner))
        })?;
        Ok(changes.concat())
    }

    /// Makes the members the slices of one volume, a pixel apart, so that `TV` has their differences too.
    ///
    /// Every step must then name them all, and gives each the relative change of the whole.
    pub fn across_slices(mut self) -> Result<Self> {
        let mut states = self.batch.select(&Vec::from_iter(0..self.members))?;
        require(states.iter_mut().all(|(_, state)| state.variation.as_slice().is_some()), || {
            "each member is a volume already".into()
        })?;
        // Their duals must be in one unit. Slices of air have a small scale, and should not set it.
        let (squares, total) = states.iter().fold((0.0, 0.0), |(a, b), (_, s)| (a + s.scale * s.scale, b + s.scale));
        states.iter_mut().for_each(|(_, state)| state.scale = ratio(squares, total));
        self.problem.is_coupled = true;
        Ok(self)
    }

    /// A member's image, if there is such a member.
    pub fn image(&self, index: usize) -> Option<&[T]> {
        self.batch.get(index).map(|state| &state.centre[..])
    }
}

pub(super) fn require_weight(weight: f64) -> Result<()> {
    require(weight >= 0.0 && weight.is_finite(), || format!("weight must be finite and not negative, not {weight}"))
}

/// Its data, and what is kept for it.
pub(super) type Member<'a, T> = (&'a [T], &'a mut State<T>);

impl<T: Real> Problem<T> {
    fn step(&self, members: &mut [Member<T>], weight: f64, largest: f64, runtime: &Runtime) -> Result<Vec<f64>> {
        members.iter_mut().for_each(|(_, state)| state.prepare(weight, largest));
        self.ascend(members, &self.groups, Some(weight), runtime)?;
        let mut sizes = runtime.map(members, |(_, state)| state.finish(weight, largest))?;
        if self.is_coupled {
            let whole = sizes.iter().fold([0.0, 0.0], |[a, b], [change, size]| [change.hypot(a), size.hypot(b)]);
            sizes.fill(whole);
        }
        Ok(sizes.iter().map(|[change, size]| ratio(*change, *size)).collect())
    }

    /// Over some groups of blocks. Without a `weight`, the variation and the settings' bounds are left to the caller.
    pub(super) fn ascend(
        &self,
        members: &mut [Member<T>],
        groups: &[Vec<usize>],
        weight: Option<f64>,
        runtime: &Runtime,
    ) -> Result<()> {
        let (mut systems, mut priors, mut bounds) = (Vec::new(), Vec::new(), Vec::new());
        for (b, state) in members {
            let State { x, ray_duals: duals, variances, stiffness, .. } = state;
            priors.extend(weight.map(|weight| (&mut *state.variation, T::of(weight / *stiffness))));
            bounds.push(state.bounds.as_mut());
            systems.push(Augmented { x, duals, b, stiffness: *stiffness, variances });
        }
        let mut pause = |systems: &mut [Augmented<T>]| {
            let mut slices: Vec<_> = systems.iter_mut().map(|system| &mut *system.x).zip(&mut priors).collect();
            if !slices.is_empty() {
                self.pause(&mut slices, runtime)?;
            }
            for (system, own) in systems.iter_mut().zip(&mut bounds) {
                own.iter_mut().for_each(|(bounds, duals)| bounds.ascend(system.x, duals));
            }
            Ok(())
        };
        self.operator.ascend(&mut systems, groups, &mut pause, runtime)
    }

    /// Some steps on the duals of the variation, each with its radius, and one on those of the bounds.
    fn pause(&self, slices: &mut [(&mut [T], &mut Prior<T>)], runtime: &Runtime) -> Result<()> {
        if !self.is_coupled {
            let inner = self.operator.share(slices.len(), runtime);
            return runtime
                .each(slices, |(x, (variation, radius))| variation.ascend(x, STEPS, *radius, self.clip, &inner));
        }
        let radius = slices[0].1.1;
        let planes = slices.iter_mut().filter_map(|(x, (variation, _))| Some((&mut **x, variation.as_slice()?)));
        let mut planes: Vec<_> = planes.collect();
        ascend_slices(&mut planes, STEPS, radius, self.clip, runtime)
    }
}

type Prior<'a, T> = (&'a mut (dyn Variation<T> + 'static), T);

impl<T: Real> State<T> {
    /// A slice of air has no scale of its own, so the weight lends it one.
    fn scale(&self, weight: f64, largest: f64) -> f64 {
        self.scale.max(weight / largest)
    }

    /// Sets μ, for the weight in pixels and `max ‖aᵢ‖²`. The duals are stored divided by it.
    pub(super) fn prepare(&mut self, weight: f64, largest: f64) {
        let stiffness = ratio(weight, RADIUS * self.scale(weight, largest)).max(LEAST_STIFFNESS * largest);
        if stiffness != self.stiffness {
            let factor = T::of(self.stiffness / stiffness);
            let of_bounds = self.bounds.iter_mut().flat_map(|(_, duals)| duals);
            self.ray_duals.iter_mut().chain(of_bounds).chain(&mut self.time_duals).for_each(|dual| *dual *= factor);
            self.variation.scale(factor);
            self.x.iter_mut().zip(&self.centre).for_each(|(x, centre)| *x = *centre + (*x - *centre) * factor);
            self.stiffness = stiffness;
        }
    }

    /// Makes the image the next centre. Returns how far it has moved, and its size.
    pub(super) fn finish(&mut self, weight: f64, largest: f64) -> Result<[f64; 2]> {
        let least = 0.25 * self.scale(weight, largest) * (self.x.len() as f64).sqrt();
        let sizes = [distance(&self.x, &self.centre), norm(&self.x)?.max(least)];
        for (x, centre) in self.x.iter_mut().zip(&mut self.centre) {
            (*x, *centre) = (*x + (*x - *centre), *x);
        }
        Ok(sizes)
    }
}
