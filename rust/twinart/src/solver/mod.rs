//! The iterative methods. Each moves a batch of iterates one step and reports a few numbers; the caller decides
//! when each member stops, by leaving it out of the next step.

mod batch;
mod column_action;
mod gridded;
mod kaczmarz;
mod mutual;
mod sweeper;
mod tv;
mod twin;

pub use column_action::ColumnAction;
pub use kaczmarz::Kaczmarz;
pub use mutual::{MutualReport, MutualStep};
pub use tv::TotalVariation;
pub use twin::{Twin, TwinReport};
