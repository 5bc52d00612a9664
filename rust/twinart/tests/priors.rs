//! Total variation with weights, with bounds for each pixel, and across a series.

use std::sync::Arc;

use twinart::{Bounds, Layout, Link, Operator, ParallelBeam, Projector, Runtime, Settings, TotalVariation};

const SIZE: usize = 24;

fn one_thread() -> Runtime {
    Runtime::new(1).unwrap()
}

fn beam(views: u32) -> Arc<Projector<f64>> {
    let angles: Vec<f64> = (0..views).map(|view| std::f64::consts::PI * f64::from(view) / f64::from(views)).collect();
    Arc::new(Projector::new(ParallelBeam::new(Layout::new(&angles, SIZE)).unwrap()).unwrap())
}

fn block(value: f64) -> Vec<f64> {
    (0..SIZE * SIZE)
        .map(|k| value * f64::from((6..14).contains(&(k / SIZE)) && (9..19).contains(&(k % SIZE))))
        .collect()
}

fn solver(a: &Arc<Projector<f64>>, b: &[f64]) -> TotalVariation<f64> {
    TotalVariation::new(a.clone(), b, Settings::default()).unwrap()
}

fn solved(mut solver: TotalVariation<f64>, weight: f64) -> Vec<f64> {
    for _ in 0..200 {
        solver.step(&[0], weight, &one_thread()).unwrap();
    }
    solver.image(0).unwrap().to_vec()
}

fn distance(x: &[f64], y: &[f64]) -> f64 {
    x.iter().zip(y).fold(0.0, |most, (x, y)| most.max((x - y).abs()))
}

#[test]
fn a_weight_of_zero_leaves_a_ray_out() {
    let a = beam(20);
    let mut b = a.apply(&block(1.0), &one_thread()).unwrap();
    let weights: Vec<f64> = (0..b.len()).map(|ray| f64::from(ray % 11 != 0)).collect();
    b.iter_mut().step_by(11).for_each(|value| *value = 50.0);
    let mut weighted = solver(&a, &b);
    assert!(weighted.set_weights(&weights[1..]).is_err() && weighted.set_weights(&vec![-1.0; b.len()]).is_err());
    weighted.set_weights(&weights).unwrap();
    assert!(distance(&solved(weighted, 0.05), &block(1.0)) < 0.05);
    assert!(distance(&solved(solver(&a, &b), 0.05), &block(1.0)) > 1.0);
}

#[test]
fn bounds_for_each_pixel_make_up_for_views() {
    let a = beam(1);
    let b = a.apply(&block(1.0), &one_thread()).unwrap();
    let mut bounded = solver(&a, &b);
    bounded.set_bounds(0, Bounds::new(&block(0.0), &block(2.0)).unwrap()).unwrap();
    assert!(distance(&solved(bounded, 0.01), &block(1.0)) < 0.1);
    assert!(distance(&solved(solver(&a, &b), 0.01), &block(1.0)) > 0.5);
}

#[test]
fn a_series_is_its_members_where_nothing_links_them() {
    let a = beam(10);
    let data = [1.0, 3.0].map(|value| a.apply(&block(value), &one_thread()).unwrap());
    let together = |link, threads| {
        let [mut first, mut second] = data.each_ref().map(|b| solver(&a, b));
        let runtime = Runtime::new(threads).unwrap();
        for _ in 0..200 {
            TotalVariation::step_together(&mut [&mut first, &mut second], 2.0, link, &runtime).unwrap();
        }
        [first, second].map(|one| one.image(0).unwrap().to_vec())
    };
    let alone = solved(solver(&a, &data[0]), 2.0);
    assert!(distance(&together(Link::Time(0.0), 1)[0], &alone) < 0.01);
    let [first, second] = together(Link::Time(1e3), 1);
    assert!(distance(&first, &second) < 0.05);
    // The faint channel's edges are paid for by the strong one's.
    let shared = together(Link::Edges, 1);
    assert!(distance(&shared[0], &block(1.0)) < 0.7 * distance(&alone, &block(1.0)));
    assert!(shared == together(Link::Edges, 3));
    assert!(TotalVariation::<f64>::step_together(&mut [], 1.0, Link::Edges, &one_thread()).is_err());
}
