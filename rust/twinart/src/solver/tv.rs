//! Total-variation reconstruction by row action.

use std::sync::Arc;

use super::tv_dual::TvDual;
use super::{right_hand_sides, select};
use crate::error::require;
use crate::operator::Clip;
use crate::projector::{Canvas, Relaxation};
use crate::real::{distance, norm, ratio, sums};
use crate::{Operator, Projector, Real, Result, Runtime, Settings};

// These set the speed of convergence, and not its limit.
/// Times that a sweep pauses for the total variation.
const PAUSES: usize = 4;
/// Dual steps in each pause.
const STEPS: usize = 4;
/// μ is set so that the duals of the total variation are this long, relative to the object's values.
const RADIUS: f64 = 0.3;
/// The least μ, relative to `max ‖aᵢ‖²`.
const LEAST_STIFFNESS: f64 = 0.03;

struct Member<T> {
    b: Vec<T>,
    /// About the size of the object's values.
    scale: f64,
    /// μ, in square pixels; zero before the first step.
    stiffness: f64,
    /// The image after the last step, and the centre of the proximal term.
    centre: Vec<T>,
    /// The centre plus what all the duals add to it.
    x: Vec<T>,
    ray_duals: Vec<T>,
    tv_duals: TvDual<T>,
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
    projector: Arc<Projector<T>>,
    clip: Option<Clip<T>>,
    /// The views between two pauses.
    groups: Vec<Vec<usize>>,
    members: Vec<Member<T>>,
}

impl<T: Real> TotalVariation<T> {
    /// Starts from zero. `b` holds one sinogram per member, one after the other. Of the settings, only the bounds
    /// are used.
    pub fn new(projector: Arc<Projector<T>>, b: &[T], settings: Settings) -> Result<Self> {
        let (rows, columns) = projector.shape();
        let (size, views) = (projector.geometry().size(), projector.views());
        let member = |b: Vec<T>| {
            let [squares, total] = sums([&b[..]], |[b]| [b * b, b.abs()]);
            Member {
                b,
                scale: ratio(squares, total * size as f64 * projector.geometry().pixel_size()),
                stiffness: 0.0,
                centre: vec![T::ZERO; columns],
                x: vec![T::ZERO; columns],
                ray_duals: vec![T::ZERO; rows],
                tv_duals: TvDual::new(size),
            }
        };
        let members = right_hand_sides(b, rows)?.map(member).collect();

        let mut order: Vec<usize> = (0..views).collect();
        order.sort_by_key(|&view| (view as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15)); // 2⁶⁴ over the golden ratio
        let mut groups: Vec<_> =
            (0..PAUSES).map(|k| order[k * views / PAUSES..(k + 1) * views / PAUSES].to_vec()).collect();
        // Sorting a group by orientation saves transposing the image at almost every view.
        groups.iter_mut().for_each(|group| group.sort_by_key(|&view| projector.is_transposed(view)));
        Ok(Self { clip: settings.clip(), projector, groups, members })
    }

    /// One sweep for the `active` members, named in rising order. Returns each one's relative change.
    ///
    /// `weight` has the unit of the data times a length, and may differ from step to step.
    pub fn step(&mut self, active: &[usize], weight: f64, runtime: &Runtime) -> Result<Vec<f64>> {
        require(weight >= 0.0 && weight.is_finite(), || {
            format!("weight must be finite and not negative, not {weight}")
        })?;
        let projector = &*self.projector;
        let (size, largest) = (projector.geometry().size(), projector.largest_squared_norm(runtime)?.max(1.0));
        let weight = weight / projector.geometry().pixel_size().powi(2);
        let inner = projector.runtime_for(active.len(), runtime);
        runtime.map(select(&mut self.members, active)?, |member| {
            // A slice of air has no scale of its own, so the weight lends it one.
            let scale = member.scale.max(weight / largest);
            member.set_stiffness(ratio(weight, RADIUS * scale).max(LEAST_STIFFNESS * largest));
            let relaxation = Relaxation { factor: 1.0, damping: member.stiffness, clip: None, reversed: false };
            let radius = T::of(weight / member.stiffness);
            inner.enter(|| {
                let mut canvas = Canvas::new(size);
                for group in &self.groups {
                    canvas.load(&member.x);
                    projector.sweep_views(
                        &mut canvas,
                        &member.b,
                        Some(&mut member.ray_duals),
                        group,
                        &relaxation,
                        &inner,
                    )?;
                    canvas.store(&mut member.x, &inner);
                    for step in 1..=STEPS {
                        member.tv_duals.ascend(&mut member.x, radius, self.clip.filter(|_| step == STEPS), &inner)?;
                    }
                }
                let change =
                    ratio(distance(&member.x, &member.centre), norm(&member.x)?.max(0.25 * scale * size as f64));
                for (x, centre) in member.x.iter_mut().zip(&mut member.centre) {
                    (*x, *centre) = (*x + (*x - *centre), *x);
                }
                Ok(change)
            })
        })
    }

    /// A member's image, if there is such a member.
    pub fn image(&self, index: usize) -> Option<&[T]> {
        self.members.get(index).map(|member| &member.centre[..])
    }
}

impl<T: Real> Member<T> {
    /// The duals are stored divided by μ.
    fn set_stiffness(&mut self, stiffness: f64) {
        if stiffness != self.stiffness {
            let factor = T::of(self.stiffness / stiffness);
            self.ray_duals.iter_mut().for_each(|dual| *dual *= factor);
            self.tv_duals.scale(factor);
            self.x.iter_mut().zip(&self.centre).for_each(|(x, centre)| *x = *centre + (*x - *centre) * factor);
            self.stiffness = stiffness;
        }
    }
}
