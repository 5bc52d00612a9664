//! The kernel of any path against its matrix, traced ray by ray.

use std::sync::Arc;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use twinart::order::Path;
use twinart::{Job, Operator, Runtime, Settings, SimdLevel, TotalVariation, VectorBeam, VectorProjector, View};

/// Sources and detectors anywhere, so that many views are split, lie behind their source, or miss.
fn beams(sizes: std::ops::Range<usize>) -> impl Strategy<Value = VectorBeam> {
    let point = |reach: f64| [-reach..reach, -reach..reach, -reach..reach];
    let width = sizes.end as f64;
    let view = (point(1.5 * width), point(0.3 * width), point(1.2), point(1.2))
        .prop_map(|(source, middle, detector_step, row_step)| View { source, middle, detector_step, row_step });
    let counts = ([sizes.clone(), sizes.clone()], [sizes.clone(), sizes.clone(), sizes]);
    (prop::collection::vec(view, 1..4), counts, any::<bool>()).prop_filter_map(
        "refused",
        |(views, counts, parallel)| {
            (if parallel { VectorBeam::parallel } else { VectorBeam::cone })(&views, counts.0, counts.1, 0.8).ok()
        },
    )
}

fn ramp(length: usize) -> Vec<f32> {
    (0..length).map(|k| (k * 7 % 23) as f32).collect()
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 60, rng_seed: RngSeed::Fixed(2), failure_persistence: None, ..Default::default() })]

    #[test]
    fn every_level_has_the_products_of_the_rows(beam in beams(1..36)) {
        let a = VectorProjector::<f32>::new(beam).unwrap();
        let (offsets, columns, values) = twinart::csr_arrays(&a, &Runtime::new(1).unwrap()).unwrap();
        let offsets: Vec<_> = offsets.iter().map(|offset| *offset as u32).collect();
        let stored = twinart::Csr::new(a.shape().1, offsets, columns, values).unwrap();
        let (x, y) = (ramp(a.shape().1), ramp(a.shape().0));
        for runtime in SimdLevel::available().into_iter().map(|level| Runtime::new(1).unwrap().with_simd(level)) {
            let both = |a: &dyn Operator<f32>| [a.apply(&x, &runtime).unwrap(), a.apply_transposed(&y, &runtime).unwrap()].concat();
            prop_assert!(both(&a).iter().zip(both(&stored)).all(|(found, own)| (found - own).abs() <= 1e-4 * own.max(1.0)));
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 8, rng_seed: RngSeed::Fixed(2), failure_persistence: None, ..Default::default() })]

    #[test]
    fn threads_change_no_bit(beam in beams(52..80)) {
        let [one, two, five] = [1, 2, 5].map(|threads| {
            let (a, runtime) = (Arc::new(VectorProjector::new(beam.clone()).unwrap()), Runtime::new(threads).unwrap());
            let (mut x, b) = (ramp(a.shape().1), ramp(a.shape().0));
            a.sweep(&mut [Job { x: &mut x, b: &b }], &Path::down(), &Settings::default(), &runtime).unwrap();
            let mut tv = TotalVariation::on_vectors(a, &b, Settings::default()).unwrap();
            tv.step(&[0], 3.0, &runtime).unwrap();
            [x, tv.image(0).unwrap().to_vec()]
        });
        prop_assert!(one == two && one == five);
    }
}
