//! The iterative methods. Each moves a batch of iterates one step and reports a few numbers, and a member stops when
//! the caller leaves it out of the next step. The twins' reports say when that should be.

mod batch;
mod column_action;
mod gridded;
mod kaczmarz;
mod mutual;
mod series;
mod solution;
mod sweeper;
mod tv;
mod twin;

pub use column_action::ColumnAction;
pub use kaczmarz::Kaczmarz;
pub use mutual::{MutualReport, MutualStep};
pub use series::Link;
pub use solution::{Solution, Stop};
pub use tv::TotalVariation;
pub use twin::{Twin, TwinReport};
