//! Total-variation reconstruction by row action.

use std::sync::Arc;

use super::batch::Batch;
use crate::dual::{Augmented, DualBlocks, Variation};
use crate::error::require;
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
    operator: Arc<dyn DualBlocks<T>>,
    clip: Option<Clip<T>>,
    /// The blocks between two pauses.
    groups: Vec<Vec<usize>>,
    batch: Batch<T, State<T>>,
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
        Ok(Self { clip: settings.clip(), operator, groups, batch })
    }

    /// One sweep for the `active` members, named in rising order. Returns each one's relative change.
    ///
    /// `weight` has the unit of the data times a length, and may differ from step to step.
    pub fn step(&mut self, active: &[usize], weight: f64, runtime: &Runtime) -> Result<Vec<f64>> {
        require(weight >= 0.0 && weight.is_finite(), || {
            format!("weight must be finite and not negative, not {weight}")
        })?;
        let operator = &*self.operator;
        let (largest, weight) = (operator.strongest_row(runtime)?.max(1.0), weight / operator.unit().powi(2));
        let inner = operator.share(active.len(), runtime);
        runtime.map(self.batch.select(active)?, |(b, state)| {
            // A slice of air has no scale of its own, so the weight lends it one.
            let scale = state.scale.max(weight / largest);
            state.set_stiffness(ratio(weight, RADIUS * scale).max(LEAST_STIFFNESS * largest));
            let State { stiffness, centre, x, ray_duals, variation, .. } = state;
            let radius = T::of(weight / *stiffness);
            let mut pause = |x: &mut [T]| {
                (1..=STEPS)
                    .try_for_each(|step| variation.ascend(x, radius, self.clip.filter(|_| step == STEPS), &inner))
            };
            let system = Augmented { x, duals: ray_duals, b, stiffness: *stiffness };
            inner.enter(|| operator.ascend(system, &self.groups, &mut pause, &inner))?;
            let change = ratio(distance(x, centre), norm(x)?.max(0.25 * scale * (x.len() as f64).sqrt()));
            for (x, centre) in x.iter_mut().zip(centre) {
                (*x, *centre) = (*x + (*x - *centre), *x);
            }
            Ok(change)
        })
    }

    /// A member's image, if there is such a member.
    pub fn image(&self, index: usize) -> Option<&[T]> {
        self.batch.get(index).map(|state| &state.centre[..])
    }
}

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
