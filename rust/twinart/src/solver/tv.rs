//! Total-variation reconstruction by row action.

use std::sync::Arc;

use super::tv_dual::TvDual;
use super::{member, right_hand_sides, select};
use crate::error::{require, require_positive};
use crate::operator::Clip;
use crate::projector::{Canvas, Relaxation};
use crate::real::{distance, norm, ratio};
use crate::{Operator, Projector, Real, Result, Runtime, Settings};

fn knob(name: &str, default: f64) -> f64 {
    std::env::var(name).ok().and_then(|v| v.parse().ok()).unwrap_or(default)
}

#[derive(Clone)]
struct Member<T> {
    b: Vec<T>,
    weight: f64,
    stiffness: f64,
    /// The centre of the proximal term, and the last reported image.
    centre: Vec<T>,
    /// The centre plus what all the duals add to it.
    x: Vec<T>,
    rays: Vec<T>,
    tv: TvDual<T>,
}

/// tv
pub struct TotalVariation<T> {
    projector: Arc<Projector<T>>,
    settings: Settings,
    views: Vec<usize>,
    members: Vec<Member<T>>,
    iteration: usize,
}

impl<T: Real> TotalVariation<T> {
    /// new
    pub fn new(projector: Arc<Projector<T>>, b: &[T], settings: Settings) -> Result<Self> {
        let (rows, columns) = projector.shape();
        let size = projector.geometry().size();
        let members = right_hand_sides(b, rows)?
            .map(|b| Member {
                b,
                weight: 0.0,
                stiffness: 1.0,
                centre: vec![T::ZERO; columns],
                x: vec![T::ZERO; columns],
                rays: vec![T::ZERO; rows],
                tv: TvDual::new(size),
            })
            .collect();
        Ok(Self { views: (0..projector.views()).collect(), projector, settings, members, iteration: 0 })
    }

    /// views
    pub fn use_views(&mut self, views: Vec<usize>) -> Result<()> {
        require(views.iter().all(|v| *v < self.projector.views()), || "no such view".into())?;
        self.views = views;
        Ok(())
    }

    /// copy
    pub fn copy_member(&mut self, from: usize, to: usize) -> Result<()> {
        let copy = member(&mut self.members, from)?.clone();
        *member(&mut self.members, to)? = copy;
        Ok(())
    }

    /// weight
    pub fn set_weight(&mut self, index: usize, weight: f64, stiffness: f64) -> Result<()> {
        require_positive("weight", weight)?;
        let m = member(&mut self.members, index)?;
        let factor = T::of(m.stiffness / stiffness);
        m.rays.iter_mut().for_each(|y| *y *= factor);
        m.tv.scale(factor);
        m.x.iter_mut().zip(&m.centre).for_each(|(x, z)| *x = *z + (*x - *z) * factor);
        (m.weight, m.stiffness) = (weight, stiffness);
        Ok(())
    }

    /// step
    pub fn step(&mut self, active: &[usize], runtime: &Runtime) -> Result<Vec<f64>> {
        let a = &*self.projector;
        let largest = a.largest_squared_norm(runtime)?;
        let inner = a.runtime_for(active.len(), runtime);
        let clip = self.settings.clip().unwrap_or_else(Clip::open);
        let n = self.views.len();
        let mut order: Vec<usize> = (0..n).collect();
        let key = |k: usize| ((k as f64) * 0.618_033_988_749_895 + self.iteration as f64 * knob("ROT", 0.0)).fract();
        if knob("SHUF", 0.0) > 0.0 {
            use crate::order::RowOrder;
            order = crate::order::Shuffled { seed: 0 }.paths(self.iteration as u64, n)?[0].to_vec(n);
        } else {
            order.sort_by(|a, b| key(*a).total_cmp(&key(*b)));
        }
        self.iteration += 1;
        let groups = (knob("GROUPS", 4.0) as usize).min(n);
        let groups: Vec<Vec<usize>> = (0..groups)
            .map(|g| {
                let mut group: Vec<usize> =
                    order[g * n / groups..(g + 1) * n / groups].iter().map(|k| self.views[*k]).collect();
                group.sort_by_key(|view| a.is_transposed(*view));
                group
            })
            .collect();
        let (steps, every) = (knob("STEPS", 2.0) as usize, knob("EVERY", 100.0) as usize);
        let theta = T::of(knob("THETA", 1.0));
        runtime.map(select(&mut self.members, active)?, |m| {
            inner.enter(|| {
                let relaxation = Relaxation {
                    factor: knob("OMEGA", 1.0),
                    damping: m.stiffness * largest,
                    clip: None,
                    reversed: false,
                };
                let pixel = a.geometry().pixel_size();
                let radius = T::of(m.weight / pixel / pixel / relaxation.damping);
                let mut canvas = Canvas::new(a.geometry().size());
                let before = m.centre.clone();
                for (g, group) in groups.iter().enumerate() {
                    canvas.load(&m.x);
                    a.sweep_views(&mut canvas, &m.b, Some(&mut m.rays), group, &relaxation, &inner)?;
                    canvas.store(&mut m.x, &inner);
                    for _ in 0..steps {
                        m.tv.ascend(&mut m.x, radius, clip, &inner)?;
                    }
                    if (g + 1) % every == 0 || g + 1 == groups.len() {
                        m.x.iter_mut().zip(&mut m.centre).for_each(|(x, z)| {
                            let d = (*x - *z) * theta;
                            *z += d;
                            *x += d;
                        });
                    }
                }
                Ok(ratio(distance(&m.centre, &before), norm(&m.centre)?))
            })
        })
    }

    /// image
    pub fn image(&self, index: usize) -> Option<&[T]> {
        self.members.get(index).map(|member| &member.centre[..])
    }
}
