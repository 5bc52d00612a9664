//! Total variation on any operator whose columns are the pixels of a grid, a row at a time.

use std::sync::Arc;

use crate::error::require;
use crate::prior::{Augmented, DualBlocks, Pause, Variation, Variation2d, Variation3d};
use crate::real::compiled;
use crate::{Operator, Real, Result, RowBuffer, Runtime, Settings, TotalVariation};

/// Runs of neighbouring rows, which the solver visits in a scattered order.
const BLOCKS: usize = 256;

struct Gridded<T> {
    operator: Arc<dyn Operator<T>>,
    shape: [usize; 3],
    squared_norms: Vec<f64>,
    /// The largest norm of a row, which serves as the unit of length.
    unit: f64,
    /// The most that a row makes of an image of ones, or of noise.
    gain: f64,
}

type Make<T> = fn(Arc<dyn Operator<T>>, [usize; 3], &Runtime) -> Result<Arc<dyn DualBlocks<T>>>;

impl<T: Real> TotalVariation<T> {
    /// As [`new`](Self::new), for any operator whose columns run over `[slices, rows, columns]` of a grid.
    pub fn on_grid(
        operator: Arc<dyn Operator<T>>,
        shape: [usize; 3],
        b: &[T],
        settings: Settings,
        runtime: &Runtime,
    ) -> Result<Self> {
        Self::on(compiled!(T, |R| Make<R> = Gridded::erased)(operator, shape, runtime)?, b, settings)
    }
}

impl<T: Real> Gridded<T> {
    fn erased(operator: Arc<dyn Operator<T>>, shape: [usize; 3], runtime: &Runtime) -> Result<Arc<dyn DualBlocks<T>>> {
        let (columns, pixels) = (operator.shape().1, shape.iter().try_fold(1, |all: usize, own| all.checked_mul(*own)));
        require(columns > 0 && pixels == Some(columns), || {
            format!("a grid of {shape:?} does not have {columns} pixels")
        })?;
        let squared_norms = operator.squared_norms(runtime)?.into_owned();
        let unit =
            Some(squared_norms.iter().copied().fold(0.0, f64::max).sqrt()).filter(|unit| *unit > 0.0).unwrap_or(1.0);
        let gain =
            operator.apply(&vec![T::ONE; columns], runtime)?.iter().map(|sum| sum.f64().abs()).fold(unit, f64::max);
        Ok(Arc::new(Self { operator, shape, squared_norms, unit, gain }))
    }

    fn step(&self, system: &mut Augmented<T>, block: usize, buffer: &mut RowBuffer<T>) {
        let (rows, stiffness) = (self.squared_norms.len(), system.stiffness * self.unit * self.unit);
        for index in block * rows / self.blocks()..(block + 1) * rows / self.blocks() {
            let (row, mut sum) = (self.operator.row(index, buffer), 0.0);
            row.for_each(|column, value| sum += (value * system.x[column]).f64());
            let stiffness = stiffness * system.variances.at(index).f64();
            let residual = system.b[index].f64() - sum - stiffness * system.duals[index].f64();
            let step = T::of(residual / (self.squared_norms[index] + stiffness));
            system.duals[index] += step;
            row.for_each(|column, value| system.x[column] += step * value);
        }
    }
}

impl<T: Real> DualBlocks<T> for Gridded<T> {
    fn size(&self) -> (usize, usize) {
        self.operator.shape()
    }

    fn width(&self) -> f64 {
        self.gain / self.unit
    }

    fn unit(&self) -> f64 {
        self.unit
    }

    fn strongest_row(&self, _: &Runtime) -> Result<f64> {
        Ok(1.0)
    }

    fn blocks(&self) -> usize {
        BLOCKS.min(self.squared_norms.len())
    }

    fn variation(&self) -> Box<dyn Variation<T>> {
        let [slices, rows, columns] = self.shape;
        if slices == 1 { Variation2d::boxed([rows, columns]) } else { Variation3d::boxed(self.shape) }
    }

    fn share(&self, images: usize, runtime: &Runtime) -> Runtime {
        runtime.within(images).parallel_if(self.size().1 >= 1 << 17)
    }

    fn ascend(
        &self,
        systems: &mut [Augmented<T>],
        groups: &[Vec<usize>],
        pause: Pause<T>,
        runtime: &Runtime,
    ) -> Result<()> {
        for group in groups {
            runtime.each(&mut *systems, |system| {
                let mut buffer = RowBuffer::default();
                group.iter().try_for_each(|block| runtime.check().map(|()| self.step(system, *block, &mut buffer)))
            })?;
            pause(systems)?;
        }
        Ok(())
    }
}
