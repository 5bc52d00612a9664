//! The calls that stand alone: runs to the stop, FBP of a geometry, and other ways to a matrix.

use std::sync::Arc;

use twinart::order::Path;
use twinart::*;

fn angles(views: u32, degrees: f64) -> Vec<f64> {
    (0..views).map(|view| (f64::from(view) * degrees / f64::from(views) + 20.0).to_radians()).collect()
}

/// A disc off the middle of 32² pixels.
fn disc() -> Vec<f32> {
    (0..32 * 32).map(|k| f32::from(((k % 32) as f32 - 18.0).hypot((k / 32) as f32 - 14.0) < 10.0)).collect()
}

fn error(x: &[f32], truth: &[f32]) -> f32 {
    let squares = x.iter().zip(truth).map(|(x, truth)| (x - truth).powi(2)).sum::<f32>();
    (squares / truth.iter().map(|value| value * value).sum::<f32>()).sqrt()
}

#[test]
fn the_twins_run_to_their_stop() -> Result<()> {
    let runtime = Runtime::new(2)?;
    let a = Arc::new(Projector::<f32>::new(ParallelBeam::new(Layout::new(&angles(60, 180.0), 45).size(32))?)?);
    let mut b = a.apply(&disc(), &runtime)?;
    b.iter_mut()
        .zip(0u32..)
        .for_each(|(ray, k)| *ray += (k.pow(2).wrapping_mul(2_654_435_761) >> 16) as f32 / 65536.0 - 0.5);
    b.extend(vec![0.0; b.len()]);
    let settings = Settings::default().damping(0.1)?;

    let solutions = Twin::new(a.clone(), &b, Path::down(), settings)?.slack(4)?.solve(300, &runtime)?;
    let (gauges, least) = (&solutions[0].gauges, solutions[0].gauges.iter().copied().fold(f64::INFINITY, f64::min));
    assert_eq!((solutions[0].stop, solutions[1].stop), (Stop::GaugeMinimum, Stop::Converged));
    assert_eq!(gauges[gauges.len() - 5], least);
    let shorter = Twin::new(a.clone(), &b, Path::down(), settings)?.solve(gauges.len() - 4, &runtime)?.remove(0);
    assert_eq!((shorter.stop, &shorter.x), (Stop::IterationLimit, &solutions[0].x));

    let steered = MutualStep::new(a, &b, Path::down(), settings)?.solve(300, &runtime)?.remove(0);
    assert!(matches!(steered.stop, Stop::SmallStep | Stop::OrthogonalDirections));
    for solution in [&solutions[0], &steered] {
        let (error, residual) = (error(&solution.x, &disc()), solution.residual);
        assert!(error < 0.2 && (0.01..0.1).contains(&residual), "{error} {residual}");
    }
    Ok(())
}

#[test]
fn twins_that_meet_solve_the_system() -> Result<()> {
    let a = Csr::from_triplets((2, 2), [(0, 0, 2.0), (0, 1, 4.0), (1, 0, -4.0), (1, 1, -3.0)])?;
    let solver = MutualStep::<f64>::new(Arc::new(a), &[10.0, -10.0], Path::down(), Settings::default())?;
    let solution = solver.solve(1000, &Runtime::new(1)?)?.remove(0);
    assert!(solution.stop == Stop::Converged && solution.residual < 1e-12);
    Ok(())
}

#[test]
fn fbp_weighs_any_views() -> Result<()> {
    let (runtime, centred) = (Runtime::new(1)?, |views, degrees| Layout::new(&angles(views, degrees), 56).size(32));
    let offset = Layout::new(&angles(240, 360.0), 34).size(32).center(6.0);
    let uneven = Layout::new(&[angles(120, 60.0), angles(90, 180.0)].concat(), 56).size(32);
    for layout in [centred(90, 180.0), centred(200, 270.0), uneven, offset.clone()] {
        let beam = ParallelBeam::new(layout)?;
        let image = beam.fbp(&Projector::<f32>::new(beam.clone())?.apply(&disc(), &runtime)?, &runtime)?;
        assert!(error(&image, &disc()) < 0.2, "{}", error(&image, &disc()));
    }
    for layout in [centred(180, 360.0), centred(150, 230.0), offset] {
        let fan = FanBeam::new(layout, 80.0, 80.0)?;
        let image = fan.fbp(&Projector::<f32>::new(fan.clone())?.apply(&disc(), &runtime)?, &runtime)?;
        assert!(error(&image, &disc()) < 0.2, "{}", error(&image, &disc()));
    }
    let cone = ConeBeam::new(FanBeam::new(centred(120, 360.0), 200.0, 200.0)?, Elevation::new(8))?;
    let volume = cone.fbp(&ConeProjector::<f32>::new(cone.clone())?.apply(&disc().repeat(8), &runtime)?, &runtime)?;
    assert!(error(&volume[4 * 1024..5 * 1024], &disc()) < 0.2);
    assert!(cone.fbp(&[1.0; 7], &runtime).is_err());
    assert!(ParallelBeam::new(Layout::new(&[0.3], 4))?.fbp(&[1.0; 4], &runtime)?.iter().all(|x| x.is_finite()));
    Ok(())
}

#[test]
fn bad_triplets_and_bounds_are_errors() -> Result<()> {
    assert!(Csr::from_triplets((2, 2), [(2, 0, 1.0)]).is_err());
    assert!(Csr::from_triplets((2, 2), [(0, 0, f64::NAN)]).is_err());
    assert!(Csr::from_complex_triplets((usize::MAX, 1), [(0, 0, Complex::new(1.0, 0.0))]).is_err());
    assert!(Bounds::new(&[1.0], &[0.0]).is_err());
    let a = Arc::new(Csr::from_triplets((1, 2), [(0, 0, 1.0)])?);
    assert!(Bounded::new(a, Bounds::new(&[0.0], &[1.0])?).is_err());
    Ok(())
}
