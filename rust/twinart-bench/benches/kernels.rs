//! Criterion benchmarks of the kernels, on one thread. The comparisons with other tools are in the repository's
//! top-level `benches/`.

use std::f64::consts::PI;
use std::sync::Arc;

use criterion::{Bencher, Criterion, criterion_main};
use twinart::order::Path;
use twinart::{
    Csr, FanBeam, Job, Layout, Operator, ParallelBeam, Projector, Real, Runtime, Settings, SimdLevel, TotalVariation,
    csr_arrays,
};

fn projector<T: Real>(size: usize, views: usize, fan: bool) -> Projector<T> {
    let turn = if fan { 2.0 * PI } else { PI };
    let angles: Vec<f64> = (0..views).map(|view| view as f64 * turn / views as f64).collect();
    let layout = Layout::new(&angles, (size as f64 * 2f64.sqrt()) as usize | 1).size(size);
    if fan {
        Projector::new(FanBeam::new(layout, 2.0 * size as f64, 4.0 * size as f64).unwrap()).unwrap()
    } else {
        Projector::new(ParallelBeam::new(layout).unwrap()).unwrap()
    }
}

fn matrix<T: Real>(runtime: &Runtime) -> Csr<'static, T, u32> {
    let (offsets, columns, values) = csr_arrays(&projector::<T>(128, 120, false), runtime).unwrap();
    Csr::new(128 * 128, offsets.into_iter().map(|offset| offset as u32).collect::<Vec<_>>(), columns, values).unwrap()
}

fn data<T: Real>(length: usize) -> Vec<T> {
    (0..length).map(|k| T::from((k % 13) as u8)).collect()
}

fn sweep<T: Real>(bencher: &mut Bencher, operator: &dyn Operator<T>, members: usize, runtime: &Runtime) {
    let (b, mut images) = (data(operator.shape().0), vec![data(operator.shape().1); members]);
    let mut jobs: Vec<_> = images.iter_mut().map(|x| Job { x, b: &b }).collect();
    let settings = Settings::default().damping(0.1).unwrap();
    operator.prepare(runtime).unwrap();
    bencher.iter(|| operator.sweep(&mut jobs, &Path::down(), &settings, runtime).unwrap());
}

fn kernels() {
    let mut criterion = Criterion::default().sample_size(10).configure_from_args();
    let runtime = Runtime::new(1).unwrap();
    for (name, fan) in [("parallel 512", false), ("fan 512", true)] {
        let mut group = criterion.benchmark_group(name);
        let a = Arc::new(projector::<f32>(512, 360, fan));
        let (image, sinogram) = (data(a.shape().1), data(a.shape().0));
        for level in SimdLevel::available() {
            let runtime = runtime.clone().with_simd(level);
            group.bench_function(format!("sweep, {}", level.name()), |bencher| sweep(bencher, &*a, 1, &runtime));
        }
        group.bench_function("set-up", |bencher| bencher.iter(|| projector::<f32>(512, 360, fan).prepare(&runtime)));
        group.bench_function("project", |bencher| bencher.iter(|| a.apply(&image, &runtime)));
        group.bench_function("back-project", |bencher| bencher.iter(|| a.apply_transposed(&sinogram, &runtime)));
        let mut tv = TotalVariation::new(a.clone(), &sinogram, Settings::default()).unwrap();
        group.bench_function("TV step", |bencher| bencher.iter(|| tv.step(&[0], 1.0, &runtime)));
    }
    let mut group = criterion.benchmark_group("CSR 128");
    group.bench_function("float64", |bencher| sweep(bencher, &matrix::<f64>(&runtime), 1, &runtime));
    group.bench_function("16 float32 lanes", |bencher| sweep(bencher, &matrix::<f32>(&runtime), 16, &runtime));
}

criterion_main!(kernels);
