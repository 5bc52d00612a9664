//! The learned prior's network, against its plain formula.

use twinart::{Evidence, LearnedPrior, Runtime, SimdLevel};

const SHAPE: [usize; 3] = [3, 263, 27];

fn values(count: usize, seed: f32) -> Vec<f32> {
    (0..count).map(|k| ((k as f32 * 0.731 + seed).sin() * 437.5).fract()).collect()
}

/// One slice's correction `[row][block][pixel]`, by nested sums.
fn plainly(weights: &[f32], channels: &[f32], [rows, columns]: [usize; 2]) -> Vec<f32> {
    let convolved = |from: &[f32], layer: usize| -> Vec<f32> {
        let mut to = vec![0.0; from.len()];
        for (place, to) in to.chunks_mut(32).enumerate() {
            for tap in 0..9 {
                let (row, column) =
                    ((place / columns + tap / 3).wrapping_sub(1), (place % columns + tap % 3).wrapping_sub(1));
                for input in (0..32).filter(|_| row < rows && column < columns) {
                    let own = &weights[((9 * layer + tap) * 32 + input) * 32..];
                    to.iter_mut()
                        .zip(own)
                        .for_each(|(to, own)| *to += own * from[(row * columns + column) * 32 + input]);
                }
            }
        }
        to
    };
    let mut sum = convolved(channels, 0);
    for layer in [1, 3, 5] {
        let hidden: Vec<_> = convolved(&sum, layer).iter().map(|value| value.max(0.0)).collect();
        sum.iter_mut().zip(convolved(&hidden, layer + 1)).for_each(|(sum, more)| *sum += more);
    }
    let last = &weights[7 * 9 * 32 * 32..];
    sum.chunks(32).flat_map(|own| (0..4).map(|pixel| (0..32).map(|k| own[k] * last[4 * k + pixel]).sum())).collect()
}

#[test]
fn it_is_its_formula_at_every_level_and_threads_change_no_bit() -> twinart::Result<()> {
    let [image, residual, noise] = [0.0, 1.0, 2.0].map(|seed| values(SHAPE.iter().product(), seed));
    let weights: Vec<_> = values(7 * 9 * 32 * 32 + 128, 3.0).iter().map(|value| 0.1 * value).collect();
    let (evidence, network) = (Evidence::new(&image, &residual, &noise, SHAPE)?, LearnedPrior::with_weights(&weights)?);
    let ([_, height, width], blocks) = (SHAPE, [SHAPE[1].div_ceil(2), SHAPE[2].div_ceil(2)]);
    let steps = plainly(&weights, &evidence.channels()[..32 * blocks[0] * blocks[1]], blocks);
    assert!(steps.iter().any(|step| step.abs() > 0.1));
    for level in SimdLevel::available() {
        let found = network.refine(&evidence, &Runtime::new(1)?.with_simd(level))?;
        assert_eq!(network.refine(&evidence, &Runtime::new(5)?.with_simd(level))?, found);
        for (pixel, row, column) in (0..height * width).map(|pixel| (pixel, pixel / width, pixel % width)) {
            let step = steps[4 * (row / 2 * blocks[1] + column / 2) + 2 * (row % 2) + column % 2];
            assert!((found[pixel] - image[pixel] - step).abs() < 1e-3, "{} at {row}, {column}", level.name());
        }
    }
    Ok(())
}

#[test]
fn bad_input_is_an_error_and_a_single_pixel_is_not() -> twinart::Result<()> {
    assert!(Evidence::new(&[0.0; 6], &[0.0; 6], &[0.0; 5], [1, 2, 3]).is_err());
    assert!(Evidence::new(&[0.0; 6], &[0.0; 6], &[0.0; 6], [1, 0, 3]).is_err());
    assert!(Evidence::new(&[0.0], &[f32::NAN], &[0.0], [1, 1, 1]).is_err() && LearnedPrior::with_weights(&[]).is_err());
    let evidence = Evidence::new(&[1.0], &[0.1], &[0.1], [1, 1, 1])?;
    assert!(evidence.density(0.0).is_err());
    assert!((LearnedPrior::shipped().refine(&evidence, &Runtime::new(2)?)?[0] - 1.0).abs() < 0.5);
    Ok(())
}
