mod agreement;
mod collections;
mod enforcement;
mod gaps;
mod limits;
