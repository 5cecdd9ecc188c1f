//! A witness for people: in sentences, as a timeline for a terminal, and as a page.
//!
//! A witness may come from a file, so nothing here trusts its positions, and its text stays text.

mod drawing;
mod layout;
mod origins;
pub(crate) mod page;
mod running;
mod terminal;
mod text;
mod undecided;
mod words;

pub use self::drawing::Drawing;
pub(crate) use self::drawing::DrawnOperation;
pub use self::running::RunningOperation;
pub(crate) use self::text::write_safely;
