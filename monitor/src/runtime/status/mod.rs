pub(super) mod health;
pub(super) mod object;
pub(super) mod report;
pub(super) mod reporter;
