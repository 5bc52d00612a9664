//! The fast transforms and the prior in the image.

use twinart::{
    ConeBeam, Elevation, FanBeam, Filter, Gridding, ImageSpaceTv, Layout, ParallelBeam, Runtime, Settings, SimdLevel,
    TiledFbp,
};

const VIEWS: usize = 700;

fn layout() -> Layout {
    let angles: Vec<_> = (0..VIEWS).map(|view| view as f64 * std::f64::consts::TAU / VIEWS as f64).collect();
    Layout::new(&angles, 60).center(28.7).size(53)
}

/// Every transform's result on the same data.
fn results(runtime: &Runtime) -> twinart::Result<Vec<Vec<f32>>> {
    let data: Vec<_> = (0..VIEWS * 5 * 60).map(|k| (k as f32 * 0.37).sin()).collect();
    let (filter, one) = (Filter { shares: &[0.01; VIEWS], window: &|_| 1.0 }, |_: f64| 1.0);
    let (gridding, fan) = (Gridding::new(&ParallelBeam::new(layout())?)?, FanBeam::new(layout(), 45.0, 50.0)?);
    let cone = ConeBeam::new(fan.clone(), Elevation::new(5).slices(37).center_slice(-3.5))?;
    let images = gridding.reconstruct(&data, filter, runtime)?;
    let tv = ImageSpaceTv { normal: &one, gradient: &one, weight: 0.01, penalty: 3.0, steps: 3 };
    Ok(vec![
        gridding.project(&images, runtime)?,
        tv.solve(Some(&images), &images, [5, 53, 53], Settings::default().bounds(0.0, 1.0)?, runtime)?,
        TiledFbp::of_fans(&fan)?.reconstruct(&data, filter, runtime)?,
        TiledFbp::of_cone(&cone)?.reconstruct(&data, filter, runtime)?,
        TiledFbp::of_fans(&fan)?.project(&images, 0..5, runtime)?,
        TiledFbp::of_cone(&cone)?.project(&data[..37 * 53 * 53], 1..4, runtime)?,
    ])
}

#[test]
fn threads_change_no_bit_and_instruction_sets_only_the_rounding() -> twinart::Result<()> {
    let expected = results(&Runtime::new(1)?)?;
    assert_eq!(results(&Runtime::new(3)?)?, expected);
    for level in SimdLevel::available() {
        for (found, expected) in results(&Runtime::new(1)?.with_simd(level))?.iter().zip(&expected) {
            let largest = expected.iter().fold(0f32, |most, value| most.max(value.abs()));
            assert!(largest > 0.0 && found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-3 * largest));
        }
    }
    Ok(())
}

#[test]
fn wrong_lengths_are_errors() -> twinart::Result<()> {
    let (gridding, runtime) = (Gridding::new(&ParallelBeam::new(layout())?)?, Runtime::new(1)?);
    let filter = Filter { shares: &[0.01; VIEWS], window: &|_| 1.0 };
    assert!(gridding.reconstruct(&[0.0; 61], filter, &runtime).is_err() && gridding.project(&[], &runtime).is_err());
    assert!(gridding.reconstruct(&vec![0.0; VIEWS * 60], Filter { shares: &[1.0; 3], ..filter }, &runtime).is_err());
    assert!(twinart::narrow_pits(&[0f32; 8], 8, 3, 1.0, &runtime).is_err());
    Ok(())
}

#[test]
fn blocks_of_rows_sum_to_the_whole_cone() -> twinart::Result<()> {
    let (cone, runtime) = (ConeBeam::new(FanBeam::new(layout(), 90.0, 100.0)?, Elevation::new(21))?, Runtime::new(2)?);
    let (tiles, filter) = (TiledFbp::of_cone(&cone)?, Filter { shares: &[0.01; VIEWS], window: &|_| 1.0 });
    let data: Vec<_> = (0..VIEWS * 21 * 60).map(|k| (k as f32 * 0.37).sin()).collect();
    let whole = tiles.reconstruct(&data, filter, &runtime)?;
    let mut sum = vec![0.0; whole.len()];
    for rows in [0..1, 1..9, 9..21] {
        let block: Vec<_> =
            data.chunks(21 * 60).flat_map(|view| &view[rows.start * 60..rows.end * 60]).copied().collect();
        tiles.add_rows(&block, rows.start, filter, &mut sum, &runtime)?;
    }
    let largest = whole.iter().fold(0f32, |most, value| most.max(value.abs()));
    assert!(largest > 0.0 && sum.iter().zip(&whole).all(|(a, b)| (a - b).abs() < 1e-4 * largest));
    assert!(tiles.add_rows(&data, 1, filter, &mut sum, &runtime).is_err());
    assert!(tiles.project(&whole, 20..22, &runtime).is_err() && tiles.project(&whole[1..], 0..1, &runtime).is_err());
    Ok(())
}

#[test]
fn small_tiles_agree_with_large_ones_over_a_few_steps() -> twinart::Result<()> {
    // Both tilings have an odd number of tiles in a row, so some pairs span two rows.
    let (shape, runtime, one) = ([2, 250, 330], Runtime::new(2)?, |_: f64| 1.0);
    let noisy: Vec<_> = (0..2 * 250 * 330u64).map(|k| (k * k % 1009) as f32 / 1009.0 + (k / 6600 % 2) as f32).collect();
    let tv = ImageSpaceTv { normal: &one, gradient: &one, weight: 0.3, penalty: 3.0, steps: 6 };
    let large = tv.solve(None, &noisy, shape, Settings::default(), &runtime)?;
    let small = tv.solve_briefly(None, &noisy, shape, Settings::default(), &runtime)?;
    let apart = |others: &[f32]| large.iter().zip(others).fold(0f32, |most, (a, b)| most.max((a - b).abs()));
    assert!(apart(&small) > 0.0 && apart(&small) < 0.1 * apart(&noisy));
    Ok(())
}
