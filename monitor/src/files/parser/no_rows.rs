//! What stands in for `rows.rs` without the feature `formats`.

use super::text::SyntaxError;

pub(super) enum RowSplitter {}

impl RowSplitter {
    pub(super) fn new(_: u8) -> Result<Self, SyntaxError> {
        Err(SyntaxError::Bad("this is a table, and reading one takes the feature `formats`".into()))
    }

    pub(super) fn split(&mut self, _: &str, _: bool) -> Result<usize, SyntaxError> {
        match *self {}
    }

    pub(super) fn cells(&self) -> impl Iterator<Item = &str> {
        std::iter::empty()
    }
}
