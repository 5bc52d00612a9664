//! The crate as its users meet it: orders, blocks, interruption and bad input.

use std::collections::HashMap;
use std::sync::Arc;

use twinart::order::{Path, RowOrder, Sampled, Shuffled};
use twinart::{
    Blocks, Csr, Error, FanBeam, Job, Kaczmarz, Layout, MutualStep, Operator, ParallelBeam, Projector, Runtime,
    Settings, TotalVariation, Twin,
};

fn one_thread() -> Runtime {
    Runtime::new(1).unwrap()
}

fn small() -> Arc<Csr<'static, f64, i32>> {
    Arc::new(Csr::new(2, vec![0, 1, 3, 3], vec![0, 0, 1], vec![1.0, 1.0, 1.0]).unwrap())
}

fn beam(size: usize) -> Arc<Projector<f64>> {
    let angles: Vec<f64> = (0..12).map(|view| 0.26 * f64::from(view)).collect();
    Arc::new(Projector::new(ParallelBeam::new(Layout::new(&angles, size)).unwrap()).unwrap())
}

#[test]
fn every_permutation_is_as_likely() {
    let mut counts: HashMap<_, f64> = HashMap::new();
    for iteration in 0..24_000 {
        *counts.entry(Shuffled { seed: 5 }.paths(iteration, 4).unwrap()[0].to_vec(4)).or_default() += 1.0;
    }
    let chi_squared: f64 = counts.values().map(|count| (count - 1000.0).powi(2) / 1000.0).sum();
    // The 99.9th percentile for 23 degrees of freedom.
    assert!(counts.len() == 24 && chi_squared < 49.7, "{chi_squared}");
}

#[test]
fn rows_are_sampled_by_squared_norm() {
    let draws = Sampled::new(&*small(), 3, &one_thread()).unwrap().paths(0, 30_000).unwrap()[0].to_vec(3);
    let share = |row| draws.iter().filter(|draw| **draw == row).count() as f64 / 30_000.0;
    assert!((share(0) - 1.0 / 3.0).abs() < 0.01);
    assert_eq!(share(2), 0.0);
}

#[test]
fn a_block_sweep_equals_its_rows_in_order() {
    let a = beam(200);
    let (rows, columns) = a.shape();
    let blocks = Blocks::colour(&*a, &[(0..rows).collect()], &one_thread()).unwrap();
    let lists: Vec<_> = blocks.iter().map(<[usize]>::to_vec).collect();
    assert!(lists.len() <= 36 && Blocks::new(&*a, &lists, &one_thread()).is_ok());

    let b: Vec<f64> = (0..rows).map(|row| (row % 7) as f64).collect();
    let sweep = |path: &Path, threads| {
        let (mut x, settings) = (vec![0.0; columns], Settings::default().bounds(0.01, 0.05).unwrap());
        a.sweep(&mut [Job { x: &mut x, b: &b }], path, &settings, &Runtime::new(threads).unwrap()).unwrap();
        x
    };
    let (listed, blocked) = (Path::through(blocks.rows().to_vec()), Path::by_blocks(blocks));
    for threads in [1, 2, 7] {
        assert!(sweep(&blocked, threads) == sweep(&listed, 1));
        assert!(sweep(&blocked.reversed(), threads) == sweep(&listed.reversed(), 1));
    }
}

#[test]
fn colouring_goes_past_the_open_blocks() {
    // Every row uses column 0, so each needs a block of its own.
    let a = Csr::new(1, (0..=200).collect::<Vec<u32>>(), vec![0; 200], vec![1.0; 200]).unwrap();
    let blocks = Blocks::colour(&a, &[(0..200).collect()], &one_thread()).unwrap();
    assert!(blocks.iter().eq((0..200).collect::<Vec<_>>().chunks(1)));
}

#[test]
fn work_stops_when_asked() {
    for threads in [1, 2] {
        let (a, runtime) = (beam(400), Runtime::new(threads).unwrap().interruptible(|| true));
        let mut twin = Twin::new(a.clone(), &vec![1.0; a.shape().0], Path::down(), Settings::default()).unwrap();
        assert_eq!((0..100_000).find_map(|_| twin.step(&[0], &runtime).err()), Some(Error::Interrupted));
    }
}

#[test]
fn malformed_matrices_are_refused() {
    let cases: [(&[i64], &[i64]); 8] = [
        (&[], &[0, 1]),
        (&[1, 2], &[0, 1]),
        (&[0, 3, 2], &[0, 1]),
        (&[0, -1, 2], &[0, 1]),
        (&[0, 2], &[0]),
        (&[0, 2], &[1, 1]),
        (&[0, 2], &[-1, 1]),
        (&[0, 2], &[0, 2]),
    ];
    for (offsets, columns) in cases {
        assert!(matches!(Csr::new(2, offsets, columns, [1.0, 2.0]), Err(Error::Matrix(_))), "{offsets:?} {columns:?}");
    }
    assert!(matches!(Csr::new(1, [0, 1], [0], [f32::NAN]), Err(Error::NotFinite(_))));
    assert!(matches!(
        Blocks::new(&*small(), &[vec![0, 1], vec![2]], &one_thread()),
        Err(Error::Overlap { column: 0, .. })
    ));
}

#[test]
fn bad_geometries_are_refused() {
    let good = Layout::new(&[0.0], 8);
    let layouts = [
        Layout::new(&[], 8),
        Layout::new(&[f64::NAN], 8),
        Layout::new(&[0.0], 0),
        good.clone().size(usize::MAX),
        good.clone().center(f64::INFINITY),
        good.clone().detector_spacing(0.0),
        good.clone().pixel_size(1e30),
    ];
    assert!(layouts.into_iter().all(|layout| ParallelBeam::new(layout).is_err()));
    assert!(
        [(2.0, 2.0), (50.0, 20.0), (f64::NAN, 1.0)].iter().all(|(a, b)| FanBeam::new(good.clone(), *a, *b).is_err())
    );
}

#[test]
fn bad_calls_are_refused() {
    let (runtime, settings, b) = (one_thread(), Settings::default(), [1.0, 2.0, 3.0]);
    assert!([0.0, 2.0, f64::NAN].iter().all(|omega| settings.relaxation(*omega).is_err()));
    assert!(settings.damping(-1.0).is_err() && settings.bounds(1.0, 0.0).is_err() && Runtime::new(0).is_err());
    assert!(matches!(Twin::new(small(), &b[..2], Path::down(), settings), Err(Error::Length { .. })));
    assert!(matches!(Twin::new(small(), &[f64::INFINITY; 3], Path::down(), settings), Err(Error::NotFinite(_))));
    assert!(small().apply(&b, &runtime).is_err() && beam(4).apply_transposed(&b, &runtime).is_err());
    assert!(Path::permutation(vec![0, 0, 1], 3).is_err());

    let mut solver = Kaczmarz::new(small(), &b, Path::through(vec![3]), settings).unwrap();
    assert!(solver.step(&[0], &runtime).is_err() && solver.start_from(0, &b).is_err() && solver.image(1).is_none());
    let mut solver = MutualStep::new(small(), &b, Path::down(), settings).unwrap();
    assert!(solver.propose(&[1], &runtime).is_err() && solver.accept(&[0, 0], &runtime).is_err());
    assert!(TotalVariation::new(beam(1), &[1.0; 12], settings).unwrap().step(&[0], -1.0, &runtime).is_err());
}
