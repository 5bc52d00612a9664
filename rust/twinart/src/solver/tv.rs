//! Total-variation reconstruction by row action.

use std::sync::Arc;

use super::batch::Batch;
use crate::error::require;
use crate::prior::{Augmented, DualBlocks, Variation, ascend_slices};
use crate::real::{distance, norm, ratio, sums};
use crate::settings::Clip;
use crate::{Real, Result, Runtime, Settings};

// These set the speed of convergence, and not its limit.
/// Times that a sweep pauses for the total variation.
const PAUSES: usize = 4;
/// Dual steps in each pause.
const STEPS: usize = 4;
/// μ is set so that the duals of the total variation are this long, relative to the object's values.
const RADIUS: f64 = 0.3;
/// The least μ, relative to `max ‖aᵢ‖²`.
const LEAST_STIFFNESS: f64 = 0.03;

struct State<T> {
    /// About the size of the object's values.
    scale: f64,
    /// μ, in square pixels; zero before the first step.
    stiffness: f64,
    /// The image after the last step, and the centre of the proximal term.
    centre: Vec<T>,
    /// The centre plus what all the duals add to it.
    x: Vec<T>,
    ray_duals: Vec<T>,
    variation: Box<dyn Variation<T>>,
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
    problem: Problem<T>,
    batch: Batch<T, State<T>>,
    members: usize,
}

struct Problem<T> {
    operator: Arc<dyn DualBlocks<T>>,
    clip: Option<Clip<T>>,
    /// The blocks between two pauses.
    groups: Vec<Vec<usize>>,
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
                variation: operator.variation(),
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

    /// One sweep for the `active` members, named in rising order. Returns each one's relative change.
    ///
    /// `weight` has the unit of the data times a length, and may differ from step to step.
    pub fn step(&mut self, active: &[usize], weight: f64, runtime: &Runtime) -> Result<Vec<f64>> {
        require(weight >= 0.0 && weight.is_finite(), || {
            format!("weight must be finite and not negative, not {weight}")
        })?;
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

impl<T: Real> Problem<T> {
    fn step(
        &self,
        members: &mut [(&[T], &mut State<T>)],
        weight: f64,
        largest: f64,
        runtime: &Runtime,
    ) -> Result<Vec<f64>> {
        // A slice of air has no scale of its own, so the weight lends it one.
        let scale = |state: &State<T>| state.scale.max(weight / largest);
        let (mut systems, mut priors) = (Vec::new(), Vec::new());
        for (b, state) in &mut *members {
            state.set_stiffness(ratio(weight, RADIUS * scale(state)).max(LEAST_STIFFNESS * largest));
            priors.push((&mut *state.variation, T::of(weight / state.stiffness)));
            systems.push(Augmented { x: &mut state.x, duals: &mut state.ray_duals, b, stiffness: state.stiffness });
        }
        let mut pause = |systems: &mut [Augmented<T>]| {
            let mut slices: Vec<_> = systems.iter_mut().map(|system| &mut *system.x).zip(&mut priors).collect();
            self.pause(&mut slices, runtime)
        };
        self.operator.ascend(&mut systems, &self.groups, &mut pause, runtime)?;

        let mut sizes = runtime.map(members, |(_, state)| {
            let least = 0.25 * scale(state) * (state.x.len() as f64).sqrt();
            let sizes = [distance(&state.x, &state.centre), norm(&state.x)?.max(least)];
            for (x, centre) in state.x.iter_mut().zip(&mut state.centre) {
                (*x, *centre) = (*x + (*x - *centre), *x);
            }
            Ok(sizes)
        })?;
        if self.is_coupled {
            let whole = sizes.iter().fold([0.0, 0.0], |[a, b], [change, size]| [change.hypot(a), size.hypot(b)]);
            sizes.fill(whole);
        }
        Ok(sizes.iter().map(|[change, size]| ratio(*change, *size)).collect())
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
    /// The duals are stored divided by μ.
    fn set_stiffness(&mut self, stiffness: f64) {
        if stiffness != self.stiffness {
            let factor = T::of(self.stiffness / stiffness);
            self.ray_duals.iter_mut().for_each(|dual| *dual *= factor);
            self.variation.scale(factor);
            self.x.iter_mut().zip(&self.centre).for_each(|(x, centre)| *x = *centre + (*x - *centre) * factor);
            self.stiffness = stiffness;
        }
    }
}
