mod agreement;
mod collections;
mod enforcement;
mod limits;
