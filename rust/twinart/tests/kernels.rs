//! The vectorised kernels against the portable level, and against the matrix traced ray by ray.

use std::f64::consts::FRAC_PI_4;
use std::ops::Range;
use std::sync::Arc;

use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use twinart::order::Path;
use twinart::{
    FanBeam, Job, Layout, Operator, ParallelBeam, Projector, Real, Runtime, Settings, SimdLevel, StackProjector,
    TotalVariation,
};

#[derive(Debug, Clone)]
struct Case {
    layout: Layout,
    source: Option<f64>,
}

impl Case {
    fn projector<T: Real>(&self) -> Projector<T> {
        match self.source {
            Some(origin) => Projector::new(FanBeam::new(self.layout.clone(), origin, origin).unwrap()),
            None => Projector::new(ParallelBeam::new(self.layout.clone()).unwrap()),
        }
        .unwrap()
    }

    fn stack(&self) -> StackProjector {
        match self.source {
            Some(origin) => StackProjector::new(FanBeam::new(self.layout.clone(), origin, origin).unwrap()),
            None => StackProjector::new(ParallelBeam::new(self.layout.clone()).unwrap()),
        }
        .unwrap()
    }
}

fn cases(sizes: impl Strategy<Value = usize>) -> impl Strategy<Value = Case> {
    scans(sizes, 1..6)
}

fn scans(sizes: impl Strategy<Value = usize>, views: Range<usize>) -> impl Strategy<Value = Case> {
    let special =
        (0..8, select(vec![0.0, 1e-7, -1e-7, 1e-3, -3e-3])).prop_map(|(k, nudge)| f64::from(k) * FRAC_PI_4 + nudge);
    let angles = prop::collection::vec(prop_oneof![special, -7.0..7.0], views);
    let (pitch, shift) = (prop_oneof![Just(1.0), 0.25..4.0], prop_oneof![Just(0.0), -0.4..0.4]);
    let source = prop::option::of(select(vec![0.71, 1.0, 3.0]));
    (sizes, angles, pitch, 0.3..1.7, shift, source).prop_map(|(size, angles, pitch, cover, shift, source)| {
        let detectors = (size as f64 * cover / pitch) as usize + 1;
        let center = (detectors - 1) as f64 * (0.5 + shift);
        let layout = Layout::new(&angles, detectors).size(size).center(center).detector_spacing(pitch).pixel_size(1.0);
        Case { layout, source: source.map(|distance| distance * size as f64) }
    })
}

fn pattern<T: Real>(length: usize) -> Vec<T> {
    (0..length).map(|k| T::from((k * k % 251 % 17) as u8)).collect()
}

fn swept<T: Real>(a: &dyn Operator<T>, path: &Path, settings: Settings, runtime: &Runtime) -> Vec<T> {
    let (mut x, b) = (pattern(a.shape().1), pattern(a.shape().0));
    a.sweep(&mut [Job { x: &mut x, b: &b }], path, &settings.damping(0.1).unwrap(), runtime).unwrap();
    x
}

/// Both products, both sweeps, and a bounded sweep.
fn outputs<T: Real>(case: &Case, runtime: &Runtime) -> [Vec<T>; 5] {
    let (a, plain) = (case.projector::<T>(), Settings::default());
    [
        a.apply(&pattern(a.shape().1), runtime).unwrap(),
        a.apply_transposed(&pattern(a.shape().0), runtime).unwrap(),
        swept(&a, &Path::down(), plain, runtime),
        swept(&a, &Path::up(), plain, runtime),
        swept(&a, &Path::down(), plain.bounds(1.0, 9.0).unwrap(), runtime),
    ]
}

/// For these slices of an endless stack: both products, the weighted one, and two sweeps of total variation.
fn stack_outputs(case: &Case, slices: Range<usize>, runtime: &Runtime) -> [Vec<f32>; 4] {
    let a = Arc::new(case.stack());
    let ((rays, pixels), members) = (a.shape(), (0..slices.len()).collect::<Vec<_>>());
    let some = |length: usize| pattern(slices.end * length).split_off(slices.start * length);
    let mut tv = TotalVariation::on_stack(a.clone(), &some(rays), Settings::default()).unwrap();
    (0..2).for_each(|_| drop(tv.step(&members, 3.0, runtime).unwrap()));
    [
        a.project(&some(pixels), runtime).unwrap(),
        a.backproject(&some(rays), runtime).unwrap(),
        a.backproject_weighted(&some(rays), 1, runtime).unwrap(),
        members.iter().flat_map(|member| tv.image(*member).unwrap().to_vec()).collect(),
    ]
}

fn difference<A: Copy + Into<f64>, B: Copy + Into<f64>>(a: &[A], b: &[B]) -> f64 {
    let squares: f64 = a.iter().zip(b).map(|(a, b)| ((*a).into() - (*b).into()).powi(2)).sum();
    (squares / b.iter().map(|b| (*b).into().powi(2)).sum::<f64>().max(1.0)).sqrt()
}

/// Only the rows, so that everything else takes the row-by-row defaults.
struct Rows(Projector<f64>);

impl Operator<f64> for Rows {
    fn shape(&self) -> (usize, usize) {
        self.0.shape()
    }

    fn row<'a>(&'a self, index: usize, buffer: &'a mut twinart::RowBuffer<f64>) -> twinart::Row<'a, f64> {
        self.0.row(index, buffer)
    }

    fn squared_norms(&self, _: &Runtime) -> twinart::Result<std::borrow::Cow<'_, [f64]>> {
        let norm = |index| {
            let mut sum = 0.0;
            self.row(index, &mut Default::default()).for_each(|_, value| sum += value * value);
            sum
        };
        Ok((0..self.shape().0).map(norm).collect())
    }
}

fn config(cases: u32) -> ProptestConfig {
    ProptestConfig { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() }
}

proptest! {
    #![proptest_config(config(600))]

    #[test]
    fn every_level_agrees_with_the_portable_one(case in cases(1..80usize)) {
        let mut runtimes = SimdLevel::available().into_iter().rev().map(|level| Runtime::new(1).unwrap().with_simd(level));
        let portable = runtimes.next().unwrap();
        let (single, double) = (outputs::<f32>(&case, &portable), outputs::<f64>(&case, &portable));
        for runtime in runtimes {
            for (found, expected) in outputs::<f32>(&case, &runtime).iter().zip(&single) {
                prop_assert!(difference(found, expected) < 2e-5, "{}", difference(found, expected));
            }
            for (found, expected) in outputs::<f64>(&case, &runtime).iter().zip(&double) {
                prop_assert!(difference(found, expected) < 1e-12);
            }
        }
    }

    #[test]
    fn views_equal_rows(case in cases(1..80usize)) {
        let (runtime, rows, plain) = (Runtime::new(1).unwrap(), Rows(case.projector()), Settings::default());
        let expected = [
            rows.apply(&pattern(rows.shape().1), &runtime).unwrap(),
            rows.apply_transposed(&pattern(rows.shape().0), &runtime).unwrap(),
            swept(&rows, &Path::down(), plain, &runtime),
            swept(&rows, &Path::up(), plain, &runtime),
        ];
        let found = outputs::<f64>(&case, &runtime).into_iter().zip(outputs::<f32>(&case, &runtime));
        for ((double, single), expected) in found.zip(&expected) {
            // A ray 1e-7 off an axis crosses a grid line at a point that rounding moves by 1e-7 pixels.
            prop_assert!(difference(&double, expected) < 1e-7, "{}", difference(&double, expected));
            prop_assert!(difference(&single, expected) < 2e-4, "{}", difference(&single, expected));
        }
    }
}

proptest! {
    #![proptest_config(config(12))]

    #[test]
    fn threads_change_no_bit(case in cases(320..420usize)) {
        let alone = outputs::<f32>(&case, &Runtime::new(1).unwrap());
        for threads in [2, 5, 32] {
            prop_assert!(outputs::<f32>(&case, &Runtime::new(threads).unwrap()) == alone);
        }
    }
}

proptest! {
    #![proptest_config(config(300))]

    #[test]
    fn a_stack_projects_as_its_slices_do(case in cases(1..80usize)) {
        let (one, a) = (Runtime::new(1).unwrap(), case.projector::<f64>());
        let (image, sinogram) = (pattern(a.shape().1), pattern(a.shape().0));
        let expected =
            [a.apply(&image, &one), a.apply_transposed(&sinogram, &one), a.backproject_weighted(&sinogram, &one)];
        for level in SimdLevel::available() {
            let found = stack_outputs(&case, 0..1, &Runtime::new(1).unwrap().with_simd(level));
            for (found, expected) in found.iter().zip(&expected) {
                let apart = difference(found, expected.as_ref().unwrap());
                prop_assert!(apart < 2e-4, "{apart}");
            }
        }
    }
}

proptest! {
    #![proptest_config(config(40))]

    #[test]
    fn a_stack_sweeps_with_the_bits_of_its_slices(case in cases(prop_oneof![1..100usize, 320..400usize]), slices in 8..20usize) {
        let (lone, a) = (case.projector::<f32>(), case.stack());
        let (rays, pixels) = a.shape();
        let (b, plain) = (pattern(slices * rays), Settings::default().damping(0.1).unwrap());
        for level in SimdLevel::available() {
            for (path, settings) in [(Path::down(), plain), (Path::up(), plain.bounds(1.0, 9.0).unwrap())] {
                let swept = |a: &dyn Operator<f32>, threads| {
                    let mut x = pattern(slices * pixels);
                    let mut jobs: Vec<_> = x.chunks_mut(pixels).zip(b.chunks(rays)).map(|(x, b)| Job { x, b }).collect();
                    a.sweep(&mut jobs, &path, &settings, &Runtime::new(threads).unwrap().with_simd(level)).unwrap();
                    x
                };
                prop_assert!(swept(&a, 3) == swept(&lone, 1));
            }
        }
    }

    #[test]
    fn neighbours_and_threads_change_no_bit(case in scans(1..100usize, 60..120), slices in select(vec![5, 16, 19, 34])) {
        for level in SimdLevel::available() {
            let runtime = |threads| Runtime::new(threads).unwrap().with_simd(level);
            let together = stack_outputs(&case, 0..slices, &runtime(3));
            for (alone, together) in stack_outputs(&case, 4..5, &runtime(1)).iter().zip(&together) {
                prop_assert!(alone[..] == together[4 * alone.len()..][..alone.len()]);
            }
        }
    }
}
