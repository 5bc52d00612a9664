//! Simulates a noisy scan of two discs, and reconstructs it with the Twin algorithm.

use std::sync::Arc;

use twinart::order::Path;
use twinart::{Layout, Operator, ParallelBeam, Projector, Runtime, Settings, Twin};

const SIZE: usize = 128;

fn distance(a: &[f32], b: &[f32]) -> f32 {
    a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum::<f32>().sqrt()
}

fn main() -> twinart::Result<()> {
    let runtime = Runtime::all_cores()?;
    let angles: Vec<f64> = (0..120).map(|view| (1.5 * f64::from(view)).to_radians()).collect();
    let projector = Arc::new(Projector::new(ParallelBeam::new(Layout::new(&angles, 181).size(SIZE))?)?);

    let pixel = |k: usize| {
        let (x, y) = ((k % SIZE) as f32, (k / SIZE) as f32);
        f32::from((x - 64.0).hypot(y - 64.0) < 50.0) - 0.5 * f32::from((x - 80.0).hypot(y - 50.0) < 15.0)
    };
    let truth: Vec<f32> = (0..SIZE * SIZE).map(pixel).collect();
    let mut sinogram = projector.apply(&truth, &runtime)?;
    let mut state = 1u32;
    for ray in &mut sinogram {
        state = state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        *ray += 2.0 * (state as f32 / u32::MAX as f32 - 0.5);
    }

    let settings = Settings::default().damping(0.1)?.bounds(0.0, f64::INFINITY)?;
    let solution = Twin::new(projector, &sinogram, Path::down(), settings)?.solve(300, &runtime)?.remove(0);
    let error = distance(&solution.x, &truth) / distance(&[0.0; SIZE * SIZE], &truth);
    let (reason, iterations) = (solution.stop.reason(), solution.gauges.len());
    println!("Stopped by {reason} after {iterations} iterations, with a relative error of {error:.3}.");
    Ok(())
}
