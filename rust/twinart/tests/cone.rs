//! The cone's kernels against its matrix, traced ray by ray.

use std::sync::Arc;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use twinart::order::Path;
use twinart::{
    ConeBeam, ConeProjector, Elevation, FanBeam, Job, Layout, Operator, Runtime, Settings, SimdLevel, TotalVariation,
};

fn cones(sizes: std::ops::Range<usize>) -> impl Strategy<Value = ConeBeam> {
    let across = (sizes.clone(), prop::collection::vec(-7.0..7.0, 1..5), 0.3..3.0, 0.2..0.8, 1.2..5.0);
    let path = (any::<bool>(), prop_oneof![Just(0.0), -30.0..30.0]);
    (across, sizes, 0.3..3.0, 0.0..1.0, 0.3..1.5, path).prop_map(
        |((size, angles, pitch, axis, far), slices, height, plane, cover, (is_curved, rise))| {
            let (detectors, rows) = ((size as f64 / pitch) as usize + 1, (cover * slices as f64 / height) as usize + 1);
            let layout = Layout::new(&angles, detectors).size(size).center(axis * detectors as f64);
            let origin = far * (size as f64).max(rows as f64 * height);
            let fan = FanBeam::new(layout.detector_spacing(pitch).pixel_size(1.0), origin, origin).unwrap();
            let fan = fan.clone().curved().ok().filter(|_| is_curved).unwrap_or(fan);
            let elevation =
                Elevation::new(rows).slices(slices).row_spacing(height).center_row(plane * (rows - 1) as f64);
            ConeBeam::new(fan, elevation.rise(rise)).unwrap()
        },
    )
}

fn pattern(length: usize) -> Vec<f32> {
    (0..length).map(|k| (k * k % 251 % 17) as f32).collect()
}

fn config(cases: u32) -> ProptestConfig {
    ProptestConfig { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() }
}

proptest! {
    #![proptest_config(config(60))]

    #[test]
    fn every_level_has_the_products_and_norms_of_the_rows(cone in cones(1..40)) {
        let a = ConeProjector::<f32>::new(cone).unwrap();
        let (x, y) = (pattern(a.shape().1), pattern(a.shape().0));
        let mut expected = [y.len(), x.len(), y.len()].map(|length| vec![0.0; length]);
        for (ray, value) in y.iter().enumerate() {
            a.row(ray, &mut Default::default()).for_each(|voxel, entry| {
                expected[0][ray] += entry * x[voxel];
                expected[1][voxel] += entry * value;
                expected[2][ray] += entry * entry;
            });
        }
        for level in SimdLevel::available() {
            let runtime = Runtime::new(1).unwrap().with_simd(level);
            let norms = a.squared_norms(&runtime).unwrap().iter().map(|norm| *norm as f32).collect();
            let found = [a.apply(&x, &runtime).unwrap(), a.apply_transposed(&y, &runtime).unwrap(), norms];
            for (found, expected) in found.iter().flatten().zip(expected.iter().flatten()) {
                prop_assert!((found - expected).abs() <= 1e-4 * expected.max(1.0), "{found} {expected}");
            }
        }
    }
}

proptest! {
    #![proptest_config(config(6))]

    #[test]
    fn threads_change_no_bit(cone in cones(70..150)) {
        let outputs = |threads| {
            let (a, runtime) = (Arc::new(ConeProjector::new(cone.clone()).unwrap()), Runtime::new(threads).unwrap());
            let (mut x, b) = (pattern(a.shape().1), pattern(a.shape().0));
            a.sweep(&mut [Job { x: &mut x, b: &b }], &Path::up(), &Settings::default(), &runtime).unwrap();
            let mut tv = TotalVariation::on_cone(a.clone(), &b, Settings::default()).unwrap();
            tv.step(&[0], 3.0, &runtime).unwrap();
            let fdk = match a.backproject_weighted(&b, &runtime) {
                Err(refusal) if refusal.to_string().contains("needs a circular path") => Vec::new(),
                volume => volume.unwrap(),
            };
            [x, fdk, tv.image(0).unwrap().to_vec()]
        };
        let alone = outputs(1);
        prop_assert!(outputs(2) == alone && outputs(7) == alone);
    }
}
