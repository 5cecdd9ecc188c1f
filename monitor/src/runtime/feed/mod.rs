pub(super) mod feeder;
pub(super) mod inbox;
pub(super) mod router;
pub(super) mod source;
