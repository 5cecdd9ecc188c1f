mod agreement;
mod collections;
mod crowds;
mod enforcement;
mod gaps;
mod limits;
mod undecided;
mod used_pending;
